"""A splice of the data's own body and a generalised Pareto tail (McNeil, Frey and Embrechts 2015).

Up to the tail's threshold u, the law is the Kaplan-Meier estimate, which also gives the chance of
exceeding u. The excesses over u are fitted by maximum likelihood.

Unless it is given, u minimises the Kolmogorov-Smirnov distance between the excesses and their fitted
law. That is the rule of Clauset, Shalizi and Newman (2009), with the generalised Pareto law in place
of their power law. The candidates leave from a quarter of the uncensored losses down to 20 above them.
The distance favours low thresholds, so a wider range would let the body bias the tail's shape.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.errors import StudyError
from ruindist.fitting.families import EXCESSES, Table
from ruindist.fitting.likelihood import FittedLaw, maximise, named, rounded
from ruindist.fitting.losses import Losses, ProductLimit

FEWEST_EXCESSES = 10  # different, uncensored ones
_FEWEST_TO_CHOOSE = 20
_CANDIDATES = 20


@dataclass(frozen=True)
class FittedSplice(FittedLaw):
    """The parameters are `tail_from`, `tail_weight`, and the `shape` and `scale` of the excesses.

    The log-likelihood and the AIC are those of the excesses alone. `body` is the estimate whose
    values go into the study; in the bootstrap it stays that of the original losses, unlike `curve`.
    """

    curve: ProductLimit
    body: ProductLimit
    includes_entry: bool
    excesses: int
    is_chosen: bool
    most_values: int = 2000

    def table_above(self, entry: float) -> Table:
        start, shape, scale = (self.parameters[key] for key in ("tail_from", "shape", "scale"))
        values = self.body.values
        is_in = (values >= entry if self.includes_entry else values > entry) & (values <= start)
        tail = {"type": "generalised_pareto", "shape": shape, "scale": scale}
        if not is_in.any():  # The excesses over a higher point have the same shape.
            least = max(entry, start)
            return tail | {"scale": rounded(scale + shape * (least - start)), "location": least}
        weight = self.curve.survival(start) / self.curve.survival(entry, self.includes_entry)
        return {
            "type": "splice",
            "threshold": start,
            "tail_weight": rounded(float(weight)),
            "tail": tail,
            "body": _empirical(values[is_in], self.body.masses[is_in], start, self.most_values),
        }

    def log_survival(self, x: Doubles) -> Doubles:
        start, shape, scale = (self.parameters[key] for key in ("tail_from", "shape", "scale"))
        with np.errstate(all="ignore"):
            body = np.where(
                x > start, self.curve.survival(start), self.curve.survival(x, self.includes_entry)
            )
            excesses = np.log(np.maximum(x - start, 0) / scale)
            return np.log(body) + EXCESSES.log_survival(excesses, 1 + shape)

    def refitted(self, losses: Losses) -> "FittedSplice | None":
        point = np.log([1 + self.parameters["shape"], self.parameters["scale"]])
        found = splice_at(losses, self.parameters["tail_from"], point)
        return found and dataclasses.replace(found, body=self.body, most_values=self.most_values)

    def summary(self) -> dict[str, Any]:
        return super().summary() | {"excesses": self.excesses, "chosen": self.is_chosen}

    def distance(self) -> float:
        """Return the Kolmogorov-Smirnov distance of the excesses from their fitted law."""
        start = self.parameters["tail_from"]
        values, weight = self.curve.values[self.curve.values > start], self.curve.survival(start)
        fitted = np.exp(self.log_survival(values))
        gaps = [self.curve.survival(values, side) - fitted for side in (False, True)]
        return float(np.abs(gaps).max() / weight)


def _empirical(values: Doubles, masses: Doubles, top: float, most: int) -> Table:
    """Return the body's table. Beyond `most` values, neighbours are merged in their mean."""
    if values.size > most:
        # Half of the cuts are by probability and half by amount, so no group is heavy or wide.
        places = np.cumsum(masses) / masses.sum() + (values - values[0]) / np.ptp(values)
        groups = np.unique(np.ceil(places * most / 2 - 1e-9), return_inverse=True)[1]
        totals = np.bincount(groups, masses * values)
        masses = np.bincount(groups, masses).astype(float)
        values = totals / masses
    values = np.array([min(rounded(x, 10), top) for x in values])
    weights = np.array([rounded(x, 6) for x in masses / masses.min()])
    return {"type": "empirical", "values": values} | (
        {"weights": weights} if np.ptp(weights) else {}
    )


def splice_at(losses: Losses, start: float, guess: Doubles | None = None) -> FittedSplice | None:
    """Fit the splice whose tail starts here, or return None if the excesses do not allow one."""
    excesses = losses.excesses(start)
    if np.unique(excesses.exact).size < (FEWEST_EXCESSES if guess is None else 2):
        return None
    if (found := maximise(EXCESSES, excesses, guess)) is None:
        return None
    tail, stderr = named(EXCESSES, found)
    tail["shape"] = rounded(math.expm1(found.point[0]))
    curve = ProductLimit.of(losses)
    weight, is_in = float(curve.survival(start)), curve.values <= start
    if stderr:  # Greenwood's formula, which for complete data is the binomial one
        counts, at_risk = curve.counts[is_in], curve.at_risk[is_in]
        variance = (counts / (at_risk * (at_risk - counts))).sum()
        stderr["tail_weight"] = rounded(weight * math.sqrt(variance), 3)
    parameters = {"tail_from": start, "tail_weight": rounded(weight), **tail}
    return FittedSplice(
        "splice",
        parameters,
        stderr,
        found.log_likelihood,
        aic=2 * (2 - found.log_likelihood),
        threshold=losses.floor,
        share=1.0,
        curve=curve,
        body=curve,
        includes_entry=losses.includes_entry,
        excesses=excesses.values.size,
        is_chosen=False,
    )


def candidates(
    losses: Losses, fewest: int = _FEWEST_TO_CHOOSE, share: float = 0.25
) -> list[FittedSplice]:
    """Return the splices whose tails have from this share of the losses down to the `fewest`."""
    values = np.sort(losses.exact)[::-1]
    if values.size < 2 * fewest:
        return []
    ranks = (
        np.geomspace(max(int(share * values.size), fewest), fewest, _CANDIDATES).round().astype(int)
    )
    # A threshold lies just above a loss, so that the loss is in the body however it was rounded.
    starts = sorted({_rounded_up(x) for x in values[ranks]})
    return list(filter(None, (splice_at(losses, start) for start in starts)))


def _rounded_up(value: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) - 4)
    return near if (near := rounded(value, 5)) >= value else rounded(near + unit, 5)


def fit_splice(losses: Losses, start: float | None, line: str) -> FittedSplice:
    if start is None:
        if not (fits := candidates(losses)):
            raise StudyError(
                f"{line!r} has {np.unique(losses.exact).size:,} different uncensored amounts, too "
                f"few to choose where a tail starts ({2 * _FEWEST_TO_CHOOSE} are needed); give "
                "--tail-from, or fit one law with --law best",
                "law",
            )
        return dataclasses.replace(min(fits, key=FittedSplice.distance), is_chosen=True)
    if start < losses.floor:
        raise StudyError(
            f"no loss of {line!r} below {losses.floor:,.10g} is in the study, so its tail cannot "
            f"start at {start:,.10g}",
            "tail_from",
        )
    if found := splice_at(losses, start):
        return found
    raise StudyError(
        f"{line!r} has {np.unique(losses.excesses(start).exact).size:,} different uncensored losses "
        f"above {start:,.10g}, and a tail needs {FEWEST_EXCESSES}; choose a lower amount",
        "tail_from",
    )
