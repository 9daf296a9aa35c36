"""Any law of scipy.stats. One with negative values is an amount only once it is truncated."""

import functools
import hashlib
import math
from collections.abc import Mapping, Sequence
from inspect import Parameter
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from ruindist.core import readers
from ruindist.core.arrays import Doubles
from ruindist.core.readers import read_by
from ruindist.errors import StudyError, unknown, within
from ruindist.model.laws.base import as_atoms
from ruindist.model.laws.cumulants import Cumulant
from ruindist.model.laws.inversion import InvertedLaw
from ruindist.model.laws.parametric import Gamma
from ruindist.model.laws.scipy_continuous import CheckedContinuous, evaluate, has_own
from ruindist.model.laws.scipy_discrete import listed_values
from ruindist.model.laws.survival import LARGEST, area_under

# The laws whose tails fall at least exponentially, and those whose tails do not, at any arguments.
_LIGHT = {
    *("chi", "chi2", "dlaplace", "erlang", "expon", "exponnorm", "fatiguelife", "foldnorm"),
    *("gamma", "genexpon", "geninvgauss", "geom", "gompertz", "gumbel_l", "gumbel_r"),
    *("halflogistic", "halfnorm", "invgauss", "laplace", "logistic", "logser", "maxwell"),
    *("nakagami", "nbinom", "ncx2", "norm", "planck", "poisson", "rayleigh", "recipinvgauss"),
    *("rice", "skellam", "skewnorm", "truncnorm", "wald"),
}
_HEAVY = {
    *("betaprime", "burr", "burr12", "f", "fisk", "foldcauchy", "gibrat", "halfcauchy"),
    *("invgamma", "invweibull", "levy", "loglaplace", "lognorm", "lomax", "mielke", "pareto"),
    *("powerlognorm", "yulesimon", "zipf"),
}

_CORRECTED = "corrected"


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
        levels = np.linspace(0.001, 0.999, 199)
        if hasattr(getattr(distribution, "dist", distribution), "xk") and (
            listed := listed_values(distribution)
        ):
            quantiles = listed.values[np.searchsorted(listed.below[1:], levels)]
        else:
            quantiles = evaluate(distribution, "ppf", levels)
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


class Scipy(InvertedLaw):
    """Any law of scipy.stats, with the density or mass function that scipy's manual gives.

    A frozen distribution can stand wherever a law can; this class adds a layer to it. One with
    negative values is an amount only inside a `Truncated` law.

    Parameters
    ----------
    name : str
        Its name in scipy.stats.
    distribution : frozen distribution
        In place of the name and the arguments.
    **arguments : float
        Its shapes, `loc` and `scale`, under scipy's names.
    deductible, limit, share : float
        The layer: share * min(max(X - deductible, 0), limit) is paid. `cdf`, `sf`, `ppf`, `isf` and
        `expectation` describe X before it. The same methods of `paid` describe the payment.

    Examples
    --------
    >>> import ruindist as rd
    >>> round(rd.Scipy(name="burr12", c=1, d=3, scale=4).expectation(), 6)
    2.0
    """

    type: ClassVar[str] = "scipy"
    in_words = "a distribution of scipy.stats"
    name: str = ""
    arguments: Annotated[tuple[tuple[str, float], ...], read_by(lambda pairs, _: tuple(pairs))] = ()
    distribution: _Foreign | None = None

    @classmethod
    def key_parameters(cls) -> list[Parameter]:
        named = [key for key in super().key_parameters() if key.name != "arguments"]
        return [*named, Parameter("arguments", Parameter.VAR_KEYWORD)]

    @model_validator(mode="wrap")
    @classmethod
    def _collect(cls, keys: Any, build: Any, info: Any) -> Any:
        if not isinstance(keys, Mapping) or "arguments" in keys:
            return build(keys)
        own = {key: keys[key] for key in keys if key in cls.model_fields}
        given = {key: keys[key] for key in keys if key not in (*cls.model_fields, _CORRECTED)}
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
                arguments.append(
                    (key, readers.number(high=math.inf)(given[key], info.context or {}))
                )
        return build(own | {"arguments": arguments})

    @model_validator(mode="after")
    def _check(self) -> Self:
        low, _ = self.frozen.support()
        if np.isnan(low):
            raise StudyError(
                f"scipy.stats.{self.name} does not allow the arguments {dict(self.arguments)}"
            )
        listed_values(self.frozen)
        return self

    def require_non_negative(self) -> None:
        if (low := self.frozen.support()[0]) < 0:
            raise StudyError(
                f"an amount cannot be negative, but this law starts at {low:g}; "
                'make it the law of a "truncated" one with min = 0'
            )

    def chance_non_negative(self) -> float:
        return float(self.sf(np.nextafter([0.0], -1))[0])

    def describe(self) -> dict[str, Any]:
        table = super().describe()
        arguments = dict(table.pop("arguments", []))
        # The mark keeps a stored result that took scipy at its word from being extended.
        return table | arguments | ({_CORRECTED: True} if _is_corrected(self.gross) else {})

    @property
    def frozen(self) -> Any:
        return self.distribution.frozen if self.distribution else _frozen(self.name, self.arguments)

    @property
    def _continuous(self) -> tuple[CheckedContinuous, float, float]:
        """The standard form, which is checked once for all shifts and scales, and then those two."""
        if self.distribution:
            return _checked(self.distribution.frozen), 0.0, 1.0
        shapes = dict(self.arguments)
        loc, scale = shapes.pop("loc", 0.0), shapes.pop("scale", 1.0)
        return _checked(_frozen(self.name, tuple(shapes.items()))), loc, scale

    def cdf(self, x: Doubles) -> Doubles:
        return self._probability("cdf", np.asarray(x, float))

    def sf(self, x: Doubles) -> Doubles:
        return self._probability("sf", np.asarray(x, float))

    def _probability(self, name: str, x: Doubles) -> Doubles:
        if (listed := listed_values(self.frozen)) is None:
            standard, loc, scale = self._continuous
            with np.errstate(over="ignore"):
                return standard.probability(name, (x - loc) / scale)
        found, last = np.array(getattr(listed, name)(x)), listed.values[-1]
        if name == "sf" and listed.above[-1] and has_own(self.frozen, "sf"):
            # Tilting and transforms reach beyond the listed values.
            far = evaluate(self.frozen, "sf", np.floor(np.minimum(x[x > last], 1000 * last)))
            found[x > last] = np.clip(np.nan_to_num(far), 0, listed.above[-1])
        elif name == "sf":
            found[x > last] = 0
        return found

    def ppf(self, p: Doubles) -> Doubles:
        return self._quantiles("ppf", np.asarray(p, float))

    def isf(self, p: Doubles) -> Doubles:
        return self._quantiles("isf", np.asarray(p, float))

    def _quantiles(self, name: str, p: Doubles) -> Doubles:
        if listed := listed_values(self.frozen):
            is_beyond = (name == "isf") & (p < listed.above[-1])
            found = np.where(is_beyond, np.nan, getattr(listed, name)(p))
        else:
            standard, loc, scale = self._continuous
            with np.errstate(over="ignore"):
                found = np.array(standard.quantiles(name, p) * scale + loc)
        if (is_open := ~np.isfinite(found)).any():
            found[is_open] = getattr(super(), name)(p[is_open])
        return np.maximum(found, 0)

    def has_quick_quantiles(self) -> bool:
        return not self.is_discrete() and self._continuous[0].has_quantiles

    def resolution(self) -> float:
        return 1e-14  # where there is no density to check it against, sf may be 1 - cdf

    def expectation(self) -> float:
        """Of the positive part, if the law has negative values."""
        return _expectation(self.gross)

    def atoms(self) -> Sequence[float]:
        return _atoms(self.frozen)

    def is_discrete(self) -> bool:
        return listed_values(self.frozen) is not None

    def phase_type(self) -> tuple[Doubles, Doubles] | None:
        keys = dict(self.arguments)
        if self.name not in ("expon", "erlang", "gamma") or keys.get("loc"):
            return None
        return Gamma(shape=keys.get("a", 1), scale=keys.get("scale", 1)).phase_type()

    def cumulant_function(self) -> Cumulant | None:
        if self.name not in ("invgauss", "wald"):
            return None
        return functools.partial(_inverse_gaussian_cumulant, **dict(self.arguments))

    @property
    def title(self) -> str:
        return f"the law {self.name or self.type}"

    def is_heavy(self) -> bool:
        if self.name in ("genpareto", "weibull_min"):
            return not self.is_light() and dict(self.arguments)["c"] > 0
        return self.name in _HEAVY or super().is_heavy()

    def is_light(self) -> bool:
        is_weibull = self.name == "weibull_min" and dict(self.arguments)["c"] >= 1
        return self.name in _LIGHT or is_weibull or math.isfinite(self.frozen.support()[1])


def _inverse_gaussian_cumulant(
    theta: float, mu: float = 1, loc: float = 0, scale: float = 1
) -> float:
    if (rest := 1 - 2 * mu**2 * scale * theta) < 0:
        return math.inf
    return theta * (loc + 2 * mu * scale / (1 + math.sqrt(rest)))


@functools.lru_cache(maxsize=256)
def _frozen(name: str, arguments: tuple[tuple[str, float], ...]) -> Any:
    return _family(name)(**dict(arguments))


@functools.lru_cache(maxsize=256)
def _checked(frozen: Any) -> CheckedContinuous:
    return CheckedContinuous(frozen)


@functools.lru_cache(maxsize=64)
def _atoms(frozen: Any) -> Sequence[float]:
    listed = listed_values(frozen)
    return as_atoms(np.maximum(listed.values, 0)) if listed else ()


@functools.lru_cache(maxsize=256)
def _expectation(law: Scipy) -> float:
    if law.frozen.support()[0] < 0:
        return _positive_mean(law)
    if law.is_discrete():
        claimed = float(evaluate(law.frozen, "mean"))
    else:
        standard, loc, scale = law._continuous
        claimed = standard.claimed_mean() * scale + loc
        if (mean := standard.mean(claimed, loc, scale)) is not None:
            return mean
    if _is_plausible_mean(law, claimed):
        return claimed
    return area_under(law, 0, LARGEST) if law.is_light() else math.inf


def _is_plausible_mean(law: Scipy, mean: float) -> bool:
    """Some of scipy's formulas give a number where the mean is infinite; Markov's inequality tells."""
    chances = np.array([0.5, 1e-4, 1e-8, 1e-12])
    with np.errstate(all="ignore"):
        return bool(mean >= (chances * law.isf(chances)).max() * (1 - 1e-9))


@functools.lru_cache(maxsize=256)
def _is_corrected(law: Scipy) -> bool:
    """Whether scipy's own functions are materially wrong: in the body of the law, or in its mean."""
    if law.frozen.support()[0] < 0:
        return False
    if listed := listed_values(law.frozen):
        if hasattr(getattr(law.frozen, "dist", law.frozen), "xk"):
            return False
        between = listed.ppf(np.array([0.5, 0.9, 0.99])) + 0.5  # where sf has to be flat
        return not np.allclose(evaluate(law.frozen, "sf", between), listed.sf(between), 0, 1e-7)
    standard, loc, scale = law._continuous
    if standard.table is None or standard.has_slow_quantiles:
        return False
    claimed = standard.claimed_mean() * scale + loc
    mean = claimed if _is_plausible_mean(law, claimed) else math.inf
    return standard.has_wrong_quantiles() or not math.isclose(mean, law.expectation(), rel_tol=1e-5)


def _positive_mean(law: Scipy) -> float:
    """The area under the survival function, which is taken for a power of x beyond 1e100."""
    end = math.sqrt(LARGEST)
    nearer, last = law.sf(np.array([end / 2, end]))
    if last < 1e-290:
        return area_under(law, 0, end)
    index = math.log2(nearer / last)
    return area_under(law, 0, end) + end * last / (index - 1) if index > 1 + 1e-9 else math.inf
