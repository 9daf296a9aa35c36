"""The `[model]` table of a fitted study, with its claims as arrays."""

from ruindist.core.arrays import Doubles
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import Events
from ruindist.fitting.families import Table
from ruindist.fitting.likelihood import rounded

MOST_INLINE = 20_000  # amounts in a saved study file
_MOST_JOINT_SETS = 12  # more are slow, since every set's claims are drawn for every event


def model_table(estimates: Estimates) -> Table:
    events = estimates.events
    has_means = all(map(estimates.has_mean, range(len(events.lines))))
    income = {"loading": estimates.loading} if has_means else {"premium": estimates.premiums}
    parts = _fitted(estimates) if estimates.laws else _resampled(estimates)
    return {"lines": list(events.lines), **income, **parts}


def is_by_set(events: Events) -> bool:
    """Return whether each set of lines resamples its own rows. Drawing from all is the same model."""
    joint = sum(len(hit) > 1 for hit in events.sets)
    is_short = (events.amounts > 0).sum() <= MOST_INLINE
    return len(events.sets) > 1 and joint <= _MOST_JOINT_SETS and bool(is_short)


def _shocks(estimates: Estimates) -> list[Table]:
    lines = estimates.events.lines
    return [{"lines": [lines[k] for k in hit], "rate": x} for hit, x in estimates.rates.items()]


def _empirical(rows: Doubles) -> Table:
    return {"type": "empirical", "values": rows if rows.shape[1] > 1 else rows[:, 0]}


def _resampled(estimates: Estimates) -> Table:
    events = estimates.events
    if not is_by_set(events):
        rate = rounded(len(events.amounts) / events.period.years)
        return {"arrivals": {"type": "poisson", "rate": rate}, "claims": _empirical(events.amounts)}
    shocks = [
        shock | {"claims": _empirical(events.amounts[rows][:, hit])}
        for shock, (hit, rows) in zip(_shocks(estimates), events.sets.items(), strict=True)
    ]
    return {"arrivals": {"type": "common_shock", "shocks": shocks}}


def _fitted(estimates: Estimates) -> Table:
    shocks, laws = _shocks(estimates), [fitted.table for fitted in estimates.laws]
    arrivals: Table = {"type": "common_shock", "shocks": shocks}
    if len(shocks) == 1:
        arrivals = {"type": "poisson", "rate": shocks[0]["rate"]}
    if not estimates.copulas:
        return {"arrivals": arrivals, "claims": laws if len(laws) > 1 else laws[0]}
    copula = estimates.copulas[0]
    claims = {"type": "copula", "family": copula.name, **copula.parameters, "marginals": laws}
    return {"arrivals": arrivals, "claims": claims}
