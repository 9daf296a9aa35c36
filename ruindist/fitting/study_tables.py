"""The tables of a fitted study, with its claims as arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ruindist.core.arrays import Doubles
from ruindist.fitting.bootstrap import Bootstrap, Draw, point_estimate
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Hit
from ruindist.fitting.factors import Factors
from ruindist.fitting.families import Table
from ruindist.fitting.likelihood import rounded
from ruindist.fitting.streams import resampled_rows

WITHOUT, WITH = "point_estimate", "bootstrap"  # the names of the cases


@dataclass(frozen=True, eq=False)
class Tables:
    """`[model]`, the `[random.NAME]` and `[cases.NAME]` tables, and each column's point estimate."""

    model: Table
    random: dict[str, Table]
    cases: dict[str, Table] = field(default_factory=dict)
    points: dict[str, float] = field(default_factory=dict)


class _Columns:
    """Collects the numbers that differ between the draws, as the columns of a random table."""

    def __init__(self) -> None:
        self.values: dict[str, tuple[float, ...]] = {}  # the point estimate, and then the draws

    def merged(self, versions: Sequence[Any], name: str, suffix: str = "") -> Any:
        """Return the first version, with a column's name in place of each number that varies."""
        first = versions[0]
        if isinstance(first, Mapping):
            return {key: self.merged([x[key] for x in versions], key, suffix) for key in first}
        if isinstance(first, list):
            return [self.merged(items, name, suffix) for items in zip(*versions, strict=True)]
        if not isinstance(first, float) or len(set(versions)) == 1:
            return first
        name = {"min": "least", "max": "most"}.get(
            name, name
        )  # Those are functions in expressions.
        label, count = name + suffix, 1
        while self.values.setdefault(label, tuple(versions)) != tuple(versions):
            label = f"{name}{suffix}_{(count := count + 1)}"
        return label


def study_tables(estimates: Estimates, bootstrap: Bootstrap | None) -> Tables:
    point, lines = point_estimate(estimates), estimates.events.lines
    is_loaded = estimates.premium is None and all(map(estimates.has_mean, range(len(lines))))
    # A loading would be on the mean over the draws, which differs and may be infinite.
    is_loaded = is_loaded and not bootstrap
    income = {"loading": estimates.loading} if is_loaded else {"premium": estimates.premiums}
    model = {"lines": list(lines), **income, **_model(estimates, [point], _Columns())}
    random = _factor_tables(estimates.factors)
    if not bootstrap:
        return Tables(model, random)
    columns = _Columns()
    case = _model(estimates, [point, *bootstrap.draws], columns)
    if not estimates.laws:
        case.pop("claims", None)
    if case.get("inflation") == model.get("inflation"):
        case.pop("inflation", None)
    else:  # The premium must be the same in both cases.
        case = {"premium_growth": model["inflation"], **case}
    values = np.array(list(columns.values.values())).T
    random["fit"] = {"columns": list(columns.values), "rows": values[1:]}
    points = dict(zip(columns.values, values[0].tolist(), strict=True))
    return Tables(model, random, {WITHOUT: {}, WITH: case}, points)


def factor_name(factors: Factors, position: int) -> str:
    if position == len(factors.groups) or len(factors.groups) == 1:
        return "year"
    hit = factors.groups[position]
    return f"year_{hit[0] + 1}" if len(hit) == 1 else "year_joint"


def _factor_tables(factors: Factors | None) -> dict[str, Table]:
    tables = {}
    for position in np.flatnonzero(factors.variances).tolist() if factors else ():
        assert factors
        law = {"type": "gamma", "mean": 1, "cv": rounded(factors.variances[position] ** 0.5)}
        tables[factor_name(factors, position)] = {"law": law, "redraw": 1}
    return tables


def _model(estimates: Estimates, draws: Sequence[Draw], columns: _Columns) -> Table:
    """Return the keys that describe the claims. The first draw is the point estimate."""
    lines = estimates.events.lines
    suffixes = [f"_{k + 1}" * (len(lines) > 1) for k in range(len(lines))]
    streams = dict.fromkeys(hit for draw in draws for hit in draw.rates)
    shocks: list[Table] = [
        {"lines": [lines[k] for k in hit], "rate": _rate(estimates, hit, draws, columns)}
        for hit in streams
    ]
    found: Table = {"arrivals": {"type": "common_shock", "shocks": shocks}}
    if len(shocks) == 1:
        found["arrivals"] = {"type": "poisson", "rate": shocks[0]["rate"]}
    if estimates.laws:
        tables = ([draw.payments[k].table for draw in draws] for k in range(len(lines)))
        laws = [columns.merged(x, "", suffix) for x, suffix in zip(tables, suffixes, strict=True)]
        found["claims"] = _joined(estimates, laws)
    else:
        for shock, (hit, rows) in zip(shocks, resampled_rows(estimates).items(), strict=True):
            owner = found if len(shocks) == 1 else shock
            owner["claims"] = _empirical(estimates.events.amounts[rows][:, hit])
    if estimates.trends:
        by_line = zip(zip(*(draw.forces for draw in draws), strict=True), suffixes, strict=True)
        forces = [columns.merged(x, "inflation", suffix) for x, suffix in by_line]
        found["inflation"] = forces if len(set(forces)) > 1 else forces[0]
    return found


def _rate(estimates: Estimates, hit: Hit, draws: Sequence[Draw], columns: _Columns) -> float | str:
    suffix = "".join(f"_{k + 1}" for k in hit) * (len(estimates.events.lines) > 1)
    terms = [columns.merged([draw.rates.get(hit, 0.0) for draw in draws], "rate", suffix)]
    for position in factors.acting_on(hit) if (factors := estimates.factors) else ():
        assert factors
        name = factor_name(factors, position)
        powers, scales = zip(*(draw.powers[position] for draw in draws), strict=True)
        if len(draws) > 1:
            scale = columns.merged(scales, f"{name}_scale")
            name = f"{scale} * {name} ** {columns.merged(powers, f'{name}_power')}"
        terms.append(name)
    return " * ".join(map(str, terms)) if len(terms) > 1 else terms[0]


def _empirical(rows: Doubles) -> Table:
    return {"type": "empirical", "values": rows if rows.shape[1] > 1 else rows[:, 0]}


def _joined(estimates: Estimates, laws: list[Table]) -> Table | list[Table]:
    if not estimates.copulas:
        return laws if len(laws) > 1 else laws[0]
    copula = estimates.copulas[0]
    return {"type": "copula", "family": copula.name, **copula.parameters, "marginals": laws}
