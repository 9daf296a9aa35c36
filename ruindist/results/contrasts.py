"""Compare any two entries of a result after the run, by their tallies on the same paths."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core.arrays import Doubles, Longs
from ruindist.errors import StudyError, unknown
from ruindist.numerics.confidence_intervals import normal_quantile
from ruindist.numerics.special_functions import special
from ruindist.results.bands import confidence_for, limits_of
from ruindist.results.selection import places_of, require_result, selected
from ruindist.simulation import exact_sums
from ruindist.simulation.replicates import replicate_length

if TYPE_CHECKING:
    import xarray

_FEWEST_SHARED = 8  # replicates, to estimate a covariance from
_PARTS = {"stderr": "standard error", "lower": "lower limit", "upper": "upper limit"}


def difference(
    cube: "xarray.Dataset",
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    *,
    confidence: float | None = None,
    simultaneous: bool = False,
) -> "xarray.Dataset":
    """The probability at the coordinates `a` less that at `b`, with `stderr`, `lower` and `upper`.

    Axes that are not named stay; so with `a={}`, every entry is compared with the one that has `b`
    put in. With `simultaneous`, all the intervals hold at once with that confidence.
    """
    pairs = _Pairs(cube, *_sides(cube, a, b), confidence, simultaneous)
    return pairs.labelled("difference", "difference of probabilities", pairs.differences())


def ratio(
    cube: "xarray.Dataset",
    a: Mapping[str, Any],
    b: Mapping[str, Any],
    *,
    confidence: float | None = None,
    simultaneous: bool = False,
) -> "xarray.Dataset":
    """The probability at `a` over that at `b`; otherwise as `difference`."""
    pairs = _Pairs(cube, *_sides(cube, a, b), confidence, simultaneous)
    return pairs.labelled("ratio", "ratio of probabilities", pairs.ratios())


def slope(
    cube: "xarray.Dataset",
    along: str,
    *,
    confidence: float | None = None,
    simultaneous: bool = False,
) -> "xarray.Dataset":
    """The change in probability for each unit of an axis, between each two neighbouring values.

    It is the mean slope between them, and is labelled with their midpoint. An infinite horizon is
    left out. Otherwise as `difference`.
    """
    places = places_of(require_result(cube))
    numeric = [str(x) for x in places.dims if places[x].dtype.kind in "fi" and x != "point"]
    if along not in numeric:
        raise StudyError(unknown("axis of numbers", along, numeric), "along")
    places = places.isel({along: np.isfinite(places[along].values)}).sortby(along)
    if (labels := places[along].values).size < 2:
        raise StudyError(f"a slope needs two finite values of {along}", "along")
    middles = places[along][1:].copy(data=(labels[1:] + labels[:-1]) / 2).variable
    later, earlier = (
        places.isel({along: part}).assign_coords({along: middles})
        for part in (slice(1, None), slice(-1))
    )
    pairs = _Pairs(cube, later, earlier, confidence, simultaneous)
    steps = np.diff(labels).reshape([-1 if axis == along else 1 for axis in later.dims])
    steps = np.broadcast_to(steps, later.shape).ravel()
    slopes = {name: values / steps for name, values in pairs.differences().items()}
    return pairs.labelled("slope", f"slope of the probability along {along}", slopes)


def _sides(cube: "xarray.Dataset", a: Any, b: Any) -> tuple["xarray.DataArray", "xarray.DataArray"]:
    import xarray

    places = places_of(require_result(cube))
    first, second = xarray.broadcast(selected(places, a, "a"), selected(places, b, "b"))
    order = [axis for axis in places.dims if axis in first.dims]
    return first.transpose(*order), second.transpose(*order)


@dataclass(frozen=True)
class _Side:
    """Some entries of a cube, in a row."""

    cube: "xarray.Dataset"
    places: Longs

    def __getitem__(self, name: str) -> np.ndarray:
        axes = self.cube["probability"].dims
        if name not in self.cube:
            return np.zeros(self.places.size)
        values = self.cube[name].transpose(*axes, ...).values
        return values.reshape(-1, *values.shape[len(axes) :])[self.places]

    def by_replicate(self) -> Doubles:
        if "replicate_sums" in self.cube:
            return exact_sums.as_floats(self["replicate_sums"])
        return self["replicate_ruined"].astype(float)

    def typical_weight(self) -> Doubles:
        if "effective_paths" not in self.cube:
            return np.ones(self.places.size)
        typical = self["probability"] * self["paths"] / self["effective_paths"]
        return np.where(self["lower"] == self["upper"], 0, typical)  # where it is known


class _Pairs:
    def __init__(
        self,
        cube: "xarray.Dataset",
        first: "xarray.DataArray",
        second: "xarray.DataArray",
        confidence: float | None,
        simultaneous: bool,
    ) -> None:
        self._cube, self._like, self._is_exact = cube, first, "error" in cube
        if not (self._is_exact or {"replicate_ruined", "replicate_sums"} & set(cube.data_vars)):
            raise StudyError(
                "this result has no tallies by replicate; run it afresh with run.replicates = 64"
            )
        self._a, self._b = (_Side(cube, side.values.ravel()) for side in (first, second))
        self._is_same = self._a.places == self._b.places
        self._stated = confidence_for(cube, confidence), simultaneous
        together = max(int((~self._is_same).sum()), 1) if simultaneous else 1
        self._confidence = 1 - (1 - self._stated[0]) / together

    def differences(self) -> dict[str, Doubles]:
        a, b = self._a, self._b
        value = a["probability"] - b["probability"]
        stderr, reach = self._spread(np.ones(value.size), np.ones(value.size))
        lower, upper = value - reach - b["truncation_bias"], value + reach + a["truncation_bias"]
        return self._found(value, stderr, lower, upper)

    def ratios(self) -> dict[str, Doubles]:
        a, b = self._a, self._b
        with np.errstate(all="ignore"):
            value = (above := a["probability"]) / (below := b["probability"])
            stderr, reach = self._spread(1 / above, 1 / below)
            lower = above / (below + b["truncation_bias"]) * np.exp(-reach)
            upper = (above + a["truncation_bias"]) / below * np.exp(reach)
            # With no ruin on one side there is no logarithm, but each side has its own interval.
            low, high = (x.ravel() for x in limits_of(self._cube, (1 + self._confidence) / 2))
            is_empty = above * below == 0
            lower = np.where(is_empty, low[a.places] / high[b.places], lower)
            upper = np.where(is_empty, high[a.places] / low[b.places], upper)
            return self._found(value, stderr * value, lower, upper)

    def _found(
        self, value: Doubles, stderr: Doubles, lower: Doubles, upper: Doubles
    ) -> dict[str, Doubles]:
        lower, upper = (np.where(self._is_same, value, x) for x in (lower, upper))
        return {
            "": value,
            "stderr": np.where(self._is_same, 0, stderr),
            "lower": lower,
            "upper": upper,
        }

    def _spread(self, of_a: Doubles, of_b: Doubles) -> tuple[Doubles, Doubles]:
        """The standard error of a * of_a - b * of_b, and how far its interval reaches."""
        a, b = self._a, self._b
        if self._is_exact:
            return 0 * of_a, a["error"] * of_a + b["error"] * of_b
        with np.errstate(all="ignore"):
            variance, freedom = self._variance(of_a, of_b)
            # As Tango's interval does, it allows for a few discordant paths that were not seen.
            steps = (x.typical_weight() * of / x["paths"] for x, of in ((a, of_a), (b, of_b)))
            unseen = normal_quantile(self._confidence) * np.fmax(*steps)
        reach = -special().stdtrit(freedom, (1 - self._confidence) / 2) * np.sqrt(
            variance + unseen**2
        )
        return np.sqrt(variance), reach

    def _variance(self, of_a: Doubles, of_b: Doubles) -> tuple[Doubles, Doubles]:
        """With its degrees of freedom."""
        a, b = self._a, self._b
        paths = np.column_stack([a["paths"], b["paths"]])
        own, other = a["stderr"] * of_a, b["stderr"] * of_b
        # Cells that share too few replicates are taken to be as opposed as their paths allow.
        variance = (
            own**2 + other**2 + 2 * own * other * np.sqrt(paths.min(axis=1) / paths.max(axis=1))
        )
        freedom = np.full(len(paths), 1e9)
        tallies = a.by_replicate() * of_a[:, None], b.by_replicate() * of_b[:, None]
        for counts in np.unique(paths, axis=0):
            length = replicate_length(int(counts.max()), tallies[0].shape[1])
            if (shared := counts.min() / length) >= _FEWEST_SHARED:
                rows = (paths == counts).all(axis=1)
                first, second = (
                    _residuals(x[rows], n, length)
                    for x, n in zip(tallies, counts.tolist(), strict=True)
                )
                variance[rows] = ((first - second) ** 2).sum(axis=1) * shared / (shared - 1)
                freedom[rows] = shared - 1
        return variance, freedom

    def labelled(self, name: str, meaning: str, found: dict[str, Doubles]) -> "xarray.Dataset":
        import xarray

        def array(values: np.ndarray, long_name: str) -> "xarray.DataArray":
            shaped = self._like.copy(data=values.reshape(self._like.shape))
            return shaped.assign_attrs(long_name=long_name)

        variables = {name: array(found[""], meaning)}
        variables |= {
            key: array(found[key], f"{part} of the {meaning}") for key, part in _PARTS.items()
        }
        if "trusted" in self._cube:
            both = self._a["trusted"] & self._b["trusted"]
            variables["trusted"] = array(both, "whether the weights of both sides can be trusted")
        confidence, simultaneous = self._stated
        return xarray.Dataset(
            variables, attrs={"confidence": confidence, "simultaneous": int(simultaneous)}
        )


def _residuals(tallies: Doubles, paths: int, length: int) -> Doubles:
    """What each replicate of this length adds to the estimate's error, as [entry, replicate]."""
    count = tallies.shape[1]
    merged = tallies.reshape(len(tallies), -1, length // replicate_length(paths, count)).sum(axis=2)
    merged = np.pad(merged, ((0, 0), (0, count - merged.shape[1])))
    sizes = np.clip(paths - length * np.arange(count), 0, length)
    return (merged - merged.sum(axis=1, keepdims=True) * sizes / paths) / paths
