"""The two ways to tell how good splits are: by formulas, and on common random numbers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.decisions.search import Optimum, minimise
from ruindist.errors import NoFormula
from ruindist.formulas.answers import Horizons, Values
from ruindist.formulas.cell import ExactCell
from ruindist.model.model import Model
from ruindist.numerics.confidence_intervals import normal_quantile
from ruindist.results.contrasts import difference
from ruindist.study.settings import Settings
from ruindist.study.study import Study

if TYPE_CHECKING:
    import xarray

_FEWEST_RUINS = 100  # with fewer, splits that differ by a fifth in their ruin cannot be told apart
_REPLICATES = 64


@dataclass(frozen=True)
class Question:
    model: Model
    kind: str
    total: float
    spans: dict[str, Any]  # `horizon`, `events` or both


@dataclass(frozen=True)
class Evaluation:
    """On some splits, each against the first."""

    probability: Doubles
    lower: Doubles
    upper: Doubles
    is_worse: np.ndarray
    method: str
    paths: int = 0
    doubt: str = ""


_BEATEN = "another split that was tried is clearly better (see `tried_probability`)"


@dataclass(frozen=True)
class Formulas:
    """Raises NoFormula where `rd.exact` would give no value."""

    question: Question

    def _values(self, shares: Doubles) -> Values:
        question, spans = self.question, self.question.spans
        within = Horizons((spans.get("horizon", np.inf),), (spans.get("events", np.inf),))
        found = ExactCell(question.model, shares * question.total).ruin(question.kind, within)
        found = Values(*(field[0, 0] for field in vars(found).values()))
        if np.isnan(found.value).any():
            raise NoFormula(max(found.reason, key=len))
        return found

    def search(self) -> Optimum:
        def objective(shares: Doubles) -> tuple[Doubles, Doubles]:
            found = self._values(shares)
            # A value that its error swamps must not pass for a low one.
            return np.where(found.is_resolved, np.clip(found.value, 0, 1), found.upper), found.error

        return minimise(objective, len(self.question.model.lines))

    def evaluate(self, shares: Doubles) -> Evaluation:
        found = self._values(shares)
        if not found.is_resolved[0]:
            raise NoFormula(f"the {found.method[0]} method cannot resolve so small a probability")
        doubt = _BEATEN * bool(found.upper.min() < found.lower[0] * (1 - 1e-5))
        is_worse = found.lower > found.upper[0]
        return Evaluation(
            np.clip(found.value, 0, 1), found.lower, found.upper, is_worse, "exact", doubt=doubt
        )


@dataclass
class Paths:
    """The evaluation is from the study's own seed, and the search from paths that share nothing with it."""

    question: Question
    settings: Settings
    simulate: Callable[[Study], "xarray.Dataset"]

    def __post_init__(self) -> None:
        self._paths = self.settings.least_paths

    def _cube(
        self, shares: Doubles, seed: int, replicates: int
    ) -> tuple["xarray.Dataset", np.ndarray]:
        """With the point that each split has in it."""
        question, settings = self.question, self.settings
        distinct, places = np.unique(shares.round(13), axis=0, return_inverse=True)
        run = settings.model_dump(include={"confidence", "method", "truncation"})
        run |= {"paths": self._paths, "seed": seed, "replicates": replicates}
        capital = distinct * question.total
        study = Study(
            question.model, capital=capital, kinds=[question.kind], **question.spans | run
        )
        return self.simulate(study).squeeze(["ruin", *question.spans], drop=True), places

    def search(self) -> Optimum:
        def objective(shares: Doubles) -> tuple[Doubles, Doubles]:
            cube, places = self._cube(shares, self.settings.seed ^ 2**63, 0)
            return cube["probability"].values[places], cube["stderr"].values[places]

        while True:
            optimum = minimise(objective, len(self.question.model.lines))
            wanted = min(self._paths * self._shortfall(optimum), self.settings.most_paths)
            if wanted <= self._paths:
                return optimum
            self._paths = min(int(1.3 * wanted) + 1, self.settings.most_paths)

    def _half_width(self, probability: float) -> float:
        """The most that the study's precisions allow."""
        relative = self.settings.relative_precision
        return min(
            self.settings.precision or np.inf, relative * probability if relative else np.inf
        )

    def _shortfall(self, optimum: Optimum) -> float:
        """How many times the paths the precision takes."""
        if not optimum.probability > 0 or np.isnan(optimum.error):
            return 10
        half_width = normal_quantile(self.settings.confidence) * optimum.error
        return (half_width / self._half_width(optimum.probability)) ** 2

    def evaluate(self, shares: Doubles) -> Evaluation:
        cube, places = self._cube(shares, self.settings.seed, _REPLICATES)
        first = {"point": int(places[0])}
        value, lower, upper = (cube[x].values[places] for x in ("probability", "lower", "upper"))
        # Weights that suit the optimum can blur the difference from a far split, which is still plain.
        is_worse = (difference(cube, {}, first)["lower"].values[places] > 0) | (lower > upper[0])
        evaluation = Evaluation(value, lower, upper, is_worse, self.settings.method, self._paths)
        is_beaten = difference(cube, {}, first, confidence=0.9999, simultaneous=True)["upper"] < 0
        if (unreliable := _why_unreliable(cube.isel(first))) and shares.shape[1] > 2:
            # The profiles then lead anywhere. With two lines they still pass through every split.
            evaluation = replace(evaluation, is_worse=np.zeros_like(is_worse))
        doubt = unreliable or _BEATEN * bool(is_beaten.any()) or self._imprecision(cube.isel(first))
        return replace(evaluation, doubt=doubt)

    def _imprecision(self, best: "xarray.Dataset") -> str:
        if (best["upper"] - best["lower"]) / 2 > self._half_width(float(best["probability"])):
            return "the probability fell short of the precision"
        return ""


def _why_unreliable(best: "xarray.Dataset") -> str:
    if "trusted" in best:
        return (
            ""
            if best["trusted"]
            else "the weights at the optimum cannot be trusted; run more paths"
        )
    if (ruined := int(best["ruined"])) >= _FEWEST_RUINS:
        return ""
    return (
        f"too few paths were ruined at the optimum ({ruined}) to place it; run more paths, or use "
        'method = "importance" (--method importance)'
    )
