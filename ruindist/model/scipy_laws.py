"""Any law of scipy.stats that has no negative values."""

import functools
import hashlib
import math
import warnings
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist import limits
from ruindist.errors import StudyError, unknown, within
from ruindist.kernels.tiles import Doubles
from ruindist.model import spec
from ruindist.model.inversion import InvertedLaw
from ruindist.model.laws import Gamma
from ruindist.model.quadrature import gauss_points
from ruindist.model.spec import read_by

# Those whose tails fall at least exponentially, whatever their arguments.
_LIGHT = {
    *(
        "chi",
        "chi2",
        "erlang",
        "expon",
        "fatiguelife",
        "foldnorm",
        "gamma",
        "genexpon",
        "geninvgauss",
    ),
    *("geom", "gompertz", "halflogistic", "halfnorm", "invgauss", "logser", "maxwell", "nakagami"),
    *(
        "nbinom",
        "ncx2",
        "planck",
        "poisson",
        "rayleigh",
        "recipinvgauss",
        "rice",
        "truncnorm",
        "wald",
    ),
}


def _stats() -> Any:
    import scipy.stats

    return scipy.stats


def _family(name: str) -> Any:
    stats = _stats()
    kinds = stats.rv_continuous | stats.rv_discrete
    if not isinstance(family := getattr(stats, name, None), kinds):
        names = (each for each in dir(stats) if isinstance(getattr(stats, each), kinds))
        raise StudyError(unknown("scipy.stats distribution", name, names), "name")
    return family


def _argument_names(family: Any) -> tuple[list[str], list[str]]:
    shapes = [shape.strip() for shape in (family.shapes or "").split(",") if shape]
    return shapes, ["loc", "scale"] if isinstance(family, _stats().rv_continuous) else ["loc"]


class _Foreign:
    """A distribution that has no name in scipy.stats, identified by its quantiles."""

    def __init__(self, distribution: Any) -> None:
        self.frozen = distribution
        quantiles = _method(distribution, "ppf")(np.linspace(0.001, 0.999, 199))
        self._digest = hashlib.sha256(np.float32(quantiles).tobytes()).hexdigest()[:32]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Foreign) and other.frozen is self.frozen

    def __hash__(self) -> int:
        return hash(self._digest)

    def describe(self) -> dict[str, str]:
        return {
            "class": type(getattr(self.frozen, "dist", self.frozen)).__name__,
            "digest": self._digest,
        }


def _method(frozen: Any, name: str) -> Any:
    """scipy's newer distributions have other names for these."""
    return getattr(frozen, name, None) or getattr(
        frozen, {"sf": "ccdf", "ppf": "icdf", "isf": "iccdf"}[name]
    )


class Scipy(InvertedLaw):
    """`Scipy(name="burr12", c=2, d=3)`, or `Scipy(distribution=frozen)` to give a frozen one layers."""

    type: ClassVar[str] = "scipy"
    name: str = ""
    arguments: Annotated[tuple[tuple[str, float], ...], read_by(lambda pairs, _: tuple(pairs))] = ()
    distribution: _Foreign | None = None

    @model_validator(mode="wrap")
    @classmethod
    def _collect(cls, keys: Any, build: Any, info: Any) -> Any:
        if not isinstance(keys, Mapping) or "arguments" in keys:
            return build(keys)
        own = {key: keys[key] for key in keys if key in cls.model_fields}
        given = {key: keys[key] for key in keys if key not in cls.model_fields}
        if (frozen := own.pop("distribution", None)) is not None:
            family: Any = getattr(frozen, "dist", frozen)
            if type(getattr(_stats(), str(getattr(family, "name", "")), None)) is not type(family):
                return build(own | given | {"distribution": _Foreign(frozen)})
            shapes, others = _argument_names(family)
            given |= dict(
                zip(shapes + others, getattr(frozen, "args", ()), strict=False)
            ) | getattr(frozen, "kwds", {})
            own["name"] = vars(family)["name"]
        if "name" not in own:
            raise StudyError("this key is required", "name")
        shapes, others = _argument_names(_family(str(own["name"])))
        for key in [
            *(key for key in given if key not in shapes + others),
            *(key for key in shapes if key not in given),
        ]:
            raise StudyError(
                "this key is required" if key in shapes else unknown("key", key, shapes + others),
                key,
            )
        arguments = []
        for key in sorted(given):
            with within(key):
                arguments.append((key, spec.number(high=math.inf)(given[key], info.context or {})))
        return build(own | {"arguments": arguments})

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, _ = self.frozen.support()
        if np.isnan(low):
            raise StudyError(
                f"scipy.stats.{self.name} does not allow the arguments {dict(self.arguments)}"
            )
        if low < 0:
            raise StudyError(f"an amount cannot be negative, but this law starts at {low:g}")
        self.atoms()
        return self

    def describe(self) -> dict[str, Any]:
        table = super().describe()
        arguments = dict(table.pop("arguments", []))
        return table | arguments

    @property
    def frozen(self) -> Any:
        return self.distribution.frozen if self.distribution else _frozen(self.name, self.arguments)

    def _quietly(self, name: str, x: Doubles) -> Doubles:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return np.asarray(_method(self.frozen, name)(x), float)

    def cdf(self, x: Doubles) -> Doubles:
        return np.clip(np.nan_to_num(self._chance("cdf", x), nan=1.0), 0, 1)

    def sf(self, x: Doubles) -> Doubles:
        return np.clip(np.nan_to_num(self._chance("sf", x)), 0, 1)

    def _chance(self, name: str, x: Doubles) -> Doubles:
        """A law with no quantile function often integrates afresh for each point; we do it once."""
        if self.atoms() or self._has_quantiles or not (table := _integrated(self.frozen)):
            return self._quietly(name, self._tame(x))
        edges, below, above = table
        x = np.clip(x, edges[0], edges[-1])
        after = np.maximum(np.searchsorted(edges, x), 1)
        if name == "cdf":
            return below[after - 1] + _mass(self.frozen, edges[after - 1], x)
        return above[after] + _mass(self.frozen, x, edges[after])

    def _tame(self, x: Doubles) -> Doubles:
        """Some discrete laws add up their masses one by one."""
        atoms = self.atoms()
        return np.minimum(x, 1000 * atoms[-1]) if atoms else x

    def ppf(self, p: Doubles) -> Doubles:
        return self._quantiles("ppf", p) if self._has_quantiles else super().ppf(p)

    def isf(self, p: Doubles) -> Doubles:
        return self._quantiles("isf", p) if self._has_quantiles else super().isf(p)

    @property
    def _has_quantiles(self) -> bool:
        """Rather than scipy's search for each one in turn."""
        family = type(getattr(self.frozen, "dist", self.frozen))
        return not self.atoms() and getattr(family, "_ppf", None) is not _stats().rv_continuous._ppf

    def _quantiles(self, name: str, p: Doubles) -> Doubles:
        found = self._quietly(name, p)
        if not (lost := ~np.isfinite(found)).any():
            return np.maximum(found, 0)
        found[lost] = self._quietly(
            name, np.maximum(p[lost], 2.0**-52)
        )  # the farthest that 1 - p tells apart
        return np.maximum(found, 0)

    def resolution(self) -> float:
        return 1e-14  # many of them compute sf as 1 - cdf

    def expectation(self) -> float:
        """Some of scipy's formulas give a number where the mean is infinite; Markov's inequality tells."""
        chances = np.array([0.5, 1e-4, 1e-8, 1e-12])
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mean, least = float(self.frozen.mean()), (chances * self.isf(chances)).max()
        return mean if mean >= least * (1 - 1e-9) else math.inf

    def atoms(self) -> tuple[float, ...]:
        return _atoms(self.frozen)

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        keys = dict(self.arguments)
        if self.name not in ("expon", "erlang", "gamma") or keys.get("loc"):
            return None
        return Gamma(shape=keys.get("a", 1), scale=keys.get("scale", 1)).phase_type()

    def is_light(self) -> bool:
        is_weibull = self.name == "weibull_min" and dict(self.arguments)["c"] >= 1
        return self.name in _LIGHT or is_weibull or math.isfinite(self.frozen.support()[1])


@functools.lru_cache(maxsize=256)
def _frozen(name: str, arguments: tuple[tuple[str, float], ...]) -> Any:
    return _family(name)(**dict(arguments))


@functools.lru_cache(maxsize=256)
def _atoms(frozen: Any) -> tuple[float, ...]:
    family = getattr(frozen, "dist", frozen)
    if not isinstance(family, _stats().rv_discrete):
        return ()
    if hasattr(family, "xk"):
        return tuple((family.xk + frozen.support()[0] - family.xk[0]).astype(float).tolist())
    low, high, count = max(frozen.support()[0], frozen.ppf(1e-21)), frozen.support()[1], 16
    while low + count < high and frozen.sf(low + count) > 1e-20:
        if (count := 2 * count) > limits.ATOMS:
            raise StudyError(
                f"a discrete law may have at most {limits.ATOMS:,} values before its tail falls to 1e-20"
            )
    return tuple(np.arange(low, min(low + count, high) + 1, dtype=float).tolist())


def _mass(frozen: Any, starts: Doubles, stops: Doubles) -> Doubles:
    points, weights = gauss_points(starts, stops, 6)
    with np.errstate(all="ignore"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        density = np.nan_to_num(frozen.pdf(points), posinf=0)
    return (weights * density).sum(axis=1)


@functools.lru_cache(maxsize=64)
def _integrated(frozen: Any) -> tuple[Doubles, Doubles, Doubles] | None:
    """Points, with the mass below and above each; None unless the density adds up to 1 this way."""
    low, high = frozen.support()
    steps = 2.0 ** np.arange(-330, 330, 1 / 16)
    edges = np.unique(
        np.clip(np.concatenate([[low], low + steps, high - steps]), low, min(high, 1e100))
    )
    masses = _mass(frozen, edges[:-1], edges[1:])
    if abs(masses.sum() - 1) > 1e-10:
        return None
    return edges, np.append(0, masses.cumsum()), np.append(masses[::-1].cumsum()[::-1], 0)
