"""Every other scheme of arrivals and joint law, on one core, against its scalar Numba loop."""

import math

import numpy as np
from loops import note
from numba import njit
from timing import best_times, report, require_agreement

import ruindist as rd

EVENTS, PATHS = 200, 100_000
UNIT, WEIBULL = rd.Exponential(mean=1), rd.Weibull(shape=0.8, scale=1)
ROWS = np.random.default_rng(0).exponential(size=(2000, 2))


def scalar_loop(event, lines):
    """`event(rng, memory, changes)` writes an event's claims less premium; Numba inlines it."""
    event = njit(inline="always")(event)

    @njit
    def loop(rng, peaks):
        memory, changes, losses, tops = (
            np.empty(2),
            np.empty(lines),
            np.empty(lines),
            np.empty(lines + 2),
        )
        for path in range(len(peaks)):
            memory[:], losses[:], tops[:] = 0, 0, 0
            for _ in range(EVENTS):
                event(rng, memory, changes)
                for line in range(lines):
                    losses[line] += changes[line]
                if lines > 1:
                    note(losses, tops)
                else:
                    tops[0] = max(tops[0], losses[0])
            peaks[path] = tops[:lines].max()

    return loop


def renewal(rng, memory, changes):
    changes[0] = rng.standard_exponential() - 0.6 * rng.standard_gamma(2.0)


def modulated(rng, memory, changes):
    storm, earned = memory[0] > 0, 0.0
    while True:
        earned += rng.standard_exponential() * (1.5 / 3.6 if storm else 2 / 0.9)
        if rng.random() < (3 / 3.6 if storm else 0.7 / 0.9):
            break
        storm = not storm
    memory[0], changes[0] = storm, rng.standard_exponential() * (1.2 if storm else 0.8) - earned


def seasonal(rng, memory, changes):
    time = memory[0] + rng.standard_exponential() / 22.8
    while 22.8 * rng.random() > 12 * (1 + 0.9 * math.sin(2 * math.pi * time)):
        time += rng.standard_exponential() / 22.8
    memory[0], changes[0] = time, rng.standard_exponential() - 14 * (time - memory[0])


def own_claims(rng, memory, changes):
    changes[:] = -1.1 * rng.standard_exponential()
    shock = rng.random()
    if shock < 0.8:
        changes[int(shock < 0.4)] += rng.standard_exponential()
    else:
        changes[0] += rng.standard_gamma(3.0)
        changes[1] += rng.standard_gamma(3.0)


def growing_premium(rng, memory, changes):
    memory[0] += 1
    changes[0] = rng.standard_exponential() - (1 + memory[0] / 500) * rng.standard_exponential()


@njit(inline="always")
def _weibulls(rng, changes, one, other):
    """From two cumulative hazards."""
    earned = 1.3 * rng.standard_exponential()
    changes[0], changes[1] = one**1.25 - earned, other**1.25 - earned


def gaussian(rng, memory, changes):
    one = rng.standard_normal()
    other = 0.6 * one + 0.8 * rng.standard_normal()
    _weibulls(
        rng,
        changes,
        -math.log(math.erfc(one * 0.5**0.5) / 2),
        -math.log(math.erfc(other * 0.5**0.5) / 2),
    )


@njit(inline="always")
def _hazard_of_t4(t):
    share = t / math.sqrt(4 + t * t)
    return -math.log((1 - share) ** 2 * (2 + share) / 4)


def student(rng, memory, changes):
    one, stretch = rng.standard_normal(), math.sqrt(2 / rng.standard_gamma(2.0))
    other = 0.6 * one + 0.8 * rng.standard_normal()
    _weibulls(rng, changes, _hazard_of_t4(one * stretch), _hazard_of_t4(other * stretch))


def clayton(rng, memory, changes):
    frailty = rng.standard_gamma(1 / 1.5)
    one = (1 + rng.standard_exponential() / frailty) ** (-1 / 1.5)
    other = (1 + rng.standard_exponential() / frailty) ** (-1 / 1.5)
    _weibulls(rng, changes, -math.log1p(-one), -math.log1p(-other))


def gumbel(rng, memory, changes):
    """Of two lines' -log U, the shares are a power of a uniform, and the total a mixed gamma."""
    share, total = rng.random(), rng.standard_exponential()
    total += rng.standard_exponential() if rng.random() < 1 / 1.5 else 0.0
    one, other = total * share ** (1 / 1.5), total * (1 - share) ** (1 / 1.5)
    _weibulls(rng, changes, -math.log(-math.expm1(-one)), -math.log(-math.expm1(-other)))


def fgm(rng, memory, changes):
    one, level = rng.random(), rng.random()
    lean = 0.7 * (1 - 2 * one)
    other = 2 * level / (1 + lean + math.sqrt((1 + lean) ** 2 - 4 * lean * level))
    _weibulls(rng, changes, -math.log1p(-one), -math.log1p(-other))


def comonotone(rng, memory, changes):
    hazard, earned = rng.standard_exponential(), 1.3 * rng.standard_exponential()
    changes[0], changes[1] = hazard**1.25 - earned, hazard - earned


def freund(rng, memory, changes):
    changes[:] = rng.standard_exponential() / 2.5 - 0.85 * rng.standard_exponential()
    if rng.random() < 0.6:
        changes[0] += rng.standard_exponential() / 2
    else:
        changes[1] += rng.standard_exponential() / 1.25


def sequence(rng, memory, changes):
    severe = memory[0] > 0
    claim = rng.standard_gamma(5.0) if severe else rng.standard_exponential()
    memory[0], changes[0] = (
        rng.random() < (0.8 if severe else 0.3),
        claim - 4 * rng.standard_exponential(),
    )


def mixture(rng, memory, changes):
    one, earned = rng.standard_exponential(), 1.1 * rng.standard_exponential()
    changes[0], changes[1] = (
        one - earned,
        (one if rng.random() < 0.3 else rng.standard_exponential()) - earned,
    )


def rows(rng, memory, changes):
    row, earned = int(rng.random() * len(ROWS)), 1.1 * rng.standard_exponential()
    changes[0], changes[1] = ROWS[row, 0] - earned, ROWS[row, 1] - earned


def _model(claims=UNIT, premium=1.3, arrivals=None, lines="ab"):
    return rd.Model(
        lines=list(lines), arrivals=arrivals or rd.Poisson(rate=1), claims=claims, premium=premium
    )


def _copula(family, marginals=WEIBULL, **keys):
    return rd.Copula(family=family, marginals=marginals, **keys)


def _models():
    weather = rd.MarkovModulated(
        states=["storm", "fair"],
        initial="fair",
        generator=[[-0.6, 0.6], [0.2, -0.2]],
        rate=rd.ByState([3, 0.7]),
    )
    seasons = rd.NonhomogeneousPoisson(rate="12 * (1 + 0.9 * sin(2 * pi * t))", max_rate=22.8)
    storm = rd.Shock(lines=["a", "b"], rate=0.2, claims=rd.Gamma(shape=3, rate=1))
    shocks = rd.CommonShock(
        shocks=[rd.Shock(lines=["a"], rate=0.4), rd.Shock(lines=["b"], rate=0.4), storm]
    )
    spells = rd.SwitchingSequence(
        regular=UNIT,
        severe=rd.Gamma(shape=5, rate=1),
        first_regular=1,
        stay_regular=0.7,
        stay_severe=0.8,
    )
    return {
        renewal: _model(UNIT, 0.6, rd.Renewal(wait=rd.Gamma(shape=2, rate=1)), "a"),
        modulated: _model(
            rd.ByState([rd.Exponential(mean=1.2), rd.Exponential(mean=0.8)]),
            rd.ByState([1.5, 2]),
            weather,
            "a",
        ),
        seasonal: _model(UNIT, 14, seasons, "a"),
        own_claims: _model(UNIT, 1.1, shocks),
        growing_premium: _model(UNIT, "1 + n / 500", lines="a"),
        gaussian: _model(_copula("gaussian", correlation=0.6)),
        student: _model(_copula("t", correlation=0.6, df=4)),
        clayton: _model(_copula("clayton", theta=1.5)),
        gumbel: _model(_copula("gumbel", theta=1.5)),
        fgm: _model(_copula("fgm", theta=0.7)),
        comonotone: _model(_copula("comonotone", [WEIBULL, UNIT])),
        freund: _model(rd.Freund(rates=[[1, 1.5], [2, 1.25]]), 0.85),
        sequence: _model(spells, 4, lines="a"),
        mixture: _model(
            rd.Mixture(weights=[0.3, 0.7], laws=[_copula("comonotone", UNIT), UNIT]), 1.1
        ),
        rows: _model(rd.Empirical(values=ROWS), 1.1),
    }


def schemes():
    for event, model in _models().items():
        loop, peaks = scalar_loop(event, len(model.lines)), np.zeros(PATHS // 4)
        (slow, fast), (_, cube) = best_times(
            lambda loop=loop, peaks=peaks: loop(np.random.default_rng(1), peaks),
            lambda model=model: rd.simulate(
                model, capital=[10, 200], events=EVENTS, paths=PATHS, workers=1
            ),
            rounds=3,
        )
        require_agreement(
            event.__name__, cube.probability.values.flat[0], PATHS, np.mean(peaks > 10), peaks.size
        )
        report(
            f"`{event.__name__}` against scalar Numba",
            f"{4 * slow / fast:.1f}x ({1e9 * fast / PATHS / EVENTS:.0f} ns an event)",
        )
