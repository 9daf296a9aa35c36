import collections

import numpy as np
import pandas as pd
import pytest
from generated_claims import dated, fitted, warned_of

from ruindist.fitting.checks import warnings_of
from ruindist.fitting.estimates import Estimates
from ruindist.fitting.events import chosen_events
from ruindist.fitting.fit import fit
from ruindist.io.claims.claims import Claims


def by_year(random, rates):
    years = np.repeat(2010 + np.arange(len(rates)), random.poisson(rates))
    dates = (years - 1970).astype("datetime64[Y]") + random.integers(365, size=years.size).astype(
        "m8[D]"
    )
    return pd.DataFrame({"date": dates, "a": random.gamma(2, size=years.size)})


def shared(random):
    common = random.gamma(4, size=600)
    return dated(random, a=common + random.gamma(4, size=600), b=common + random.gamma(4, size=600))


def larger_together(random):
    both = random.random(600) < 0.5
    return dated(random, a=random.gamma(3, 1 + both), b=both * random.gamma(3, size=600))


def test_a_threshold_on_the_totals_is_not_advised_for_the_lines():
    random = np.random.default_rng(1)
    totals, shares = 5 + random.exponential(size=600), random.random(600)
    found = fitted(dated(random, a=totals * shares, b=totals * (1 - shares)))
    (warning,) = [x for x in found.warnings if x.startswith("Apparent")]
    assert "Resampling suits that" in warning


FAULTS = {
    "Trend in the counts": (lambda r: by_year(r, 40 * 1.15 ** np.arange(10)), {}),
    "Overdispersion": (lambda r: by_year(r, [30, 90, 90, 30] * 3), {}),
    "Trend in the sizes": (lambda r: dated(r, a=r.gamma(3, np.linspace(1, 2, 600))), {}),
    "Falling sizes": (
        lambda r: dated(r, a=r.gamma(3, np.linspace(2, 1, 600))),
        {"inflation": True},
    ),
    "Uncertain inflation": (
        lambda r: dated(r, a=r.lognormal(0, 2, 100)),
        {"inflation": True, "law": "lognormal"},
    ),
    "Apparent reporting threshold": (lambda r: dated(r, a=5 + r.exponential(size=600)), {}),
    "Few claims": (lambda r: dated(r, a=r.gamma(2, size=12)), {}),
    "Heavy tail": (lambda r: dated(r, a=r.pareto(1.5, 2000)), {}),
    "Missed tail": (lambda r: dated(r, a=r.lognormal(0, 1, 2000)), {"law": "gamma"}),
    "Infinite mean": (lambda r: dated(r, a=r.pareto(0.7, 600)), {"law": "pareto"}),
    "Dependence": (shared, {"law": "gamma"}),
    "Sizes differ by event": (larger_together, {"law": "gamma"}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_is_named_in_the_study_too(fault):
    make, options = FAULTS[fault]
    found = fitted(make(np.random.default_rng(1)), **options)
    assert warned_of(found) == {fault}
    assert f"# WARNING. {fault}" in found.text


def test_python_users_are_warned():
    with pytest.warns(UserWarning, match="Few claims"):
        fit(pd.DataFrame({"amount": [1.0, 2.5, 4.0]}), years=2)


def test_sound_claims_seldom_raise_an_alarm():
    random, seen, repeats = np.random.default_rng(1), collections.Counter(), 100
    for _ in range(repeats):
        count = random.poisson(300)
        dates = np.datetime64("2010-05-01") + np.sort(random.integers(3000, size=count))
        claims = Claims(("a",), dates, np.ceil(random.gamma(2, 50, (count, 1))), ())
        events = chosen_events(claims, 0, None, None, None)
        seen.update(x.split(":")[0] for x in warnings_of(Estimates(events, 0.2)))
    assert max(seen.values(), default=0) <= 0.01 * repeats + 4 * (0.01 * repeats) ** 0.5
