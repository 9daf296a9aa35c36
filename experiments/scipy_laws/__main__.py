"""Every continuous law of scipy.stats with no negative values, under every method.

    python experiments/scipy_laws [NAME or NAME:VARIANT ...]

Each law is tried at scipy's own test parameters, at extreme shapes, at extreme scales and with a shift.
Claims arrive at rate 1. The references use only scipy's `sf` and `pdf`, and no code of ruindist:
Pollaczek and Khinchine's formula for ultimate ruin, and Takacs's for ruin from no capital within a
horizon. Each is worked out by FFT with amounts rounded down and up, which encloses the truth.
"""

import collections
import logging
import math
import multiprocessing
import resource
import sys
import time
import warnings

import numpy as np
from scipy import interpolate, stats
from scipy.stats._distr_params import distcont

import ruindist as rd

METHODS = ("finite", "ultimate", "importance", "exact")
LOADING, HORIZON, CAPITALS = 0.25, 4, np.array([3, 20])  # capitals are in mean claims
PATHS = {"finite": 40_000, "ultimate": 20_000, "importance": 2_000}
STANDARD_ERRORS = 4.5
SECONDS = 120  # for one law under all methods
CELLS = 2**15

# Tails near 1 / x, whose mean barely exists, and laws that are nearly constant.
HEAVY = {
    "betaprime": (2, 1.1),
    "burr": (1.1, 2),
    "burr12": (2, 0.55),
    "dpareto_lognorm": (0, 1, 1.1, 2),
    "f": (5, 2.2),
    "fisk": (1.1,),
    "gengamma": (1.1, -1),
    "genpareto": (0.9,),
    "invgamma": (1.1,),
    "invweibull": (1.1,),
    "kappa3": (1.1,),
    "loglaplace": (1.1,),
    "lognorm": (4,),
    "lomax": (1.1,),
    "mielke": (2, 1.1),
    "ncf": (5, 2.2, 1),
    "pareto": (1.1,),
}
NARROW = {"gamma": (1e7,), "invgauss": (1e-5,), "lognorm": (1e-6,), "weibull_min": (1e5,)}


def cases(names=()):
    """Each as the law's name, the variant's name, and the law's arguments."""
    for name, shapes in dict(reversed(distcont)).items():
        family = getattr(stats, name)
        if family.support(*shapes)[0] < 0:
            continue
        keys = [key.strip() for key in (family.shapes or "").split(",") if key]
        variants = {
            "ordinary": (shapes, {}),
            "tiny scale": (shapes, {"scale": 1e-30}),
            "huge scale": (shapes, {"scale": 1e30}),
            "shifted": (shapes, {"loc": 1000}),
            "large shapes": ([100 * x for x in shapes], {}),
            "small shapes": ([x / 10 for x in shapes], {}),
            "heavy": (HEAVY.get(name), {}),
            "narrow": (NARROW.get(name), {}),
        }
        for variant, (own, more) in variants.items():
            if names and name not in names and f"{name}:{variant}" not in names:
                continue
            if (own or more or variant == "ordinary") and family.support(*own)[0] >= 0:
                yield name, variant, dict(zip(keys, own, strict=True)) | more


def reference_mean(frozen, median):
    """The integral of x pdf(x) where that clearly converges, and scipy's own figure otherwise."""
    low, high = frozen.support()
    steps = (median - low) * 2.0 ** np.arange(-120, 120, 0.25)
    edges = np.concatenate([low + steps, median - steps[:480], median + steps[:480], high - steps])
    edges = np.unique(np.clip(edges[np.isfinite(edges)], low, high))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    halves = np.diff(edges)[:, None] / 2
    points = edges[:-1, None] + halves * (nodes + 1)
    masses = halves * weights * np.nan_to_num(frozen.pdf(points), posinf=0)
    moments = (points * masses).sum(axis=1)
    if abs(masses.sum() - 1) < 1e-7 and moments[points[:, 0] > 1e12 * median].sum() < 1e-7 * median:
        return moments.sum()
    if moments[points[:, 0] > 1e30 * median].sum() > 0.1 * moments.sum():
        return math.inf
    return float(frozen.mean())


def survival_curve(frozen, end):
    """scipy's sf on [0, end], interpolated because some laws take a millisecond for each value."""
    x = np.unique(np.append(np.linspace(0, 1, 100), np.geomspace(1e-12, 1, 50)))
    y, is_open = np.nan_to_num(frozen.sf(end * x)), np.ones(x.size - 1, bool)
    while (places := np.flatnonzero(is_open & (np.diff(x) > 1e-10))).size:
        middles = x[places] + 0.45 * (x[places + 1] - x[places])
        found = np.nan_to_num(frozen.sf(end * middles))
        is_open[:] = False
        is_open[places] = np.abs(interpolate.PchipInterpolator(x, y)(middles) - found) > 1e-7
        is_open = np.insert(is_open, places + 1, is_open[places])
        x, y = np.insert(x, places + 1, middles), np.insert(y, places + 1, found)
    return interpolate.PchipInterpolator(x, y)


def _compound_cdf(masses, transform):
    """Damping keeps the FFT from wrapping a heavy tail round."""
    damping = np.exp(-6 * np.arange(masses.size) / masses.size)
    spectrum = transform(np.fft.rfft(masses * damping, 4 * masses.size))
    return np.cumsum(np.fft.irfft(spectrum)[: masses.size] / damping)


def ultimate_ruin(frozen, mean):
    """Lower and upper bounds at the capitals."""
    end, load = mean * CAPITALS[-1], 1 / (1 + LOADING)
    areas = survival_curve(frozen, end).antiderivative()(np.linspace(0, 1, CELLS + 1))
    heights, cells = np.diff(areas) * end / mean, CAPITALS * CELLS // CAPITALS[-1]
    down, up = (
        1 - _compound_cdf(masses, lambda z: (1 - load) / (1 - load * z))
        for masses in (np.append(heights, 0), np.append(0, heights))
    )
    return down[cells], up[cells]


def finite_ruin(frozen, premium):
    """Bounds on 1 - E max(1 - claims / income, 0), which is ruin from no capital."""
    masses = -np.diff(survival_curve(frozen, premium * HORIZON)(np.linspace(0, 1, CELLS + 1)))
    return tuple(
        1 - _compound_cdf(own, lambda z: np.exp(HORIZON * (z - 1)))[:CELLS].mean(keepdims=True)
        for own in (masses, np.append(0, masses))
    )


def solve(law, method, mean, premium):
    income = {"loading": LOADING} if mean < math.inf else {"premium": premium}
    model = rd.Model(arrivals=rd.Poisson(rate=1), claims=law, **income)
    capitals = CAPITALS * (mean if mean < math.inf else premium)
    if method == "exact":
        return rd.exact(model, capital=capitals)
    where = {"capital": 0, "horizon": HORIZON} if method == "finite" else {"capital": capitals}
    sampler = "importance" if method == "importance" else "crude"
    return rd.simulate(model, **where, method=sampler, paths=PATHS[method], seed=1, workers=1)


def judge(result, method, lower, upper):
    value = result.probability.values.ravel()
    if method == "exact":
        if np.isnan(value).any():
            return f"refused: {result.reason.values.ravel()[np.isnan(value)][0]}"
        slack = result.error.values.ravel() + 1e-4 * upper + 1e-8  # the reference interpolates
    elif method == "importance":
        if not result.trusted.all():
            return "untrusted"
        slack = STANDARD_ERRORS * result.stderr.values.ravel() + 1e-4 * upper + 1e-8
    else:
        variance = np.maximum(upper * (1 - lower), 0) / PATHS[method]
        slack = STANDARD_ERRORS * np.sqrt(variance) + 3 / PATHS[method]
    is_right = ((lower - slack <= value) & (value <= upper + slack)).all()
    return "right" if is_right else f"WRONG: {value} is not within {lower} to {upper} +- {slack}"


def outcomes(name, arguments):
    """For each method, what came of it and how many seconds of CPU it took."""
    law, frozen = rd.Scipy(name=name, **arguments), getattr(stats, name)(**arguments)
    start = time.process_time()
    try:
        solve(law, "finite", math.inf, 1)
    except rd.StudyError as error:  # the references could take hours for such a law
        return dict.fromkeys(METHODS, (f"refused: {error}", time.process_time() - start))
    first = time.process_time() - start
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        mean = reference_mean(frozen, median := float(frozen.median()))
        premium = (1 + LOADING) * mean if mean < math.inf else 3 * median
        ultimate = ultimate_ruin(frozen, mean) if mean < math.inf else (np.ones(2), np.ones(2))
        finite = finite_ruin(frozen, premium)
    found = {}
    for method in METHODS:
        start = time.process_time() - first * (method == "finite")
        try:
            result = solve(law, method, mean, premium)
            outcome = judge(result, method, *(finite if method == "finite" else ultimate))
        except rd.StudyError as error:
            outcome = f"refused: {error}"
        found[method] = outcome, time.process_time() - start
    return found


def _report(pipe, name, arguments):
    try:
        found = outcomes(name, arguments)
    except Exception as error:
        found = dict.fromkeys(METHODS, (f"FAILED: {error!r}", 0))
    pipe.send((found, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024))


def in_a_process(name, arguments):
    """So that a hang or a crash is one more outcome, and the peak memory is this law's alone."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.get_context("fork").Process(
        target=_report, args=(theirs, name, arguments)
    )
    process.start()
    lost = dict.fromkeys(METHODS, ("FAILED: no answer", SECONDS)), 0
    found = ours.recv() if ours.poll(SECONDS) else lost
    process.kill()
    process.join()
    return found


def main(names):
    logging.disable()  # the advice to use importance sampling
    for name, arguments in (("expon", {}), ("lomax", {"c": 3})):
        outcomes(name, arguments)  # loads the kernels once for all the processes
    counts, seconds, memory = collections.Counter(), [], 0
    for name, variant, arguments in (every := list(cases(names))):
        found, megabytes = in_a_process(name, arguments)
        memory = max(memory, megabytes)
        for method, (outcome, took) in found.items():
            counts[method, outcome.partition(":")[0]] += 1
            seconds.append(took)
            if outcome != "right" or took > 5:
                print(
                    f"{name} {arguments} ({variant}), {method}, {took:.1f} s: {outcome}", flush=True
                )
    print(f"\n{len({name for name, _, _ in every})} laws in {len(every)} variants")
    for method in METHODS:
        print(
            f"{method}:", ", ".join(f"{n} {kind}" for (m, kind), n in counts.items() if m == method)
        )
    median, most = np.quantile(seconds, [0.5, 1])
    print(
        f"CPU for one answer: median {median:.2f} s, most {most:.1f} s. Peak memory {memory:.0f} MB"
    )
    return any(kind in ("WRONG", "FAILED") for _, kind in counts)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
