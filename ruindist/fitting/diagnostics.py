"""A figure by which to judge a fit."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy import stats

from ruindist.core.arrays import Doubles
from ruindist.fitting.counts import Counts, counts_of
from ruindist.fitting.likelihood import FittedLaw, ranked_laws
from ruindist.fitting.losses import Losses, ProductLimit
from ruindist.fitting.result import Fit
from ruindist.fitting.splices import FEWEST_EXCESSES, FittedSplice, candidates
from ruindist.reporting.plots.style import COLOURS, GREY, new_figure, style_axes, text

_MOST_LINES = 8
_MOST_LAWS = 4
_MOST_POINTS = 600
_BAND: dict[str, Any] = {"color": COLOURS[0], "alpha": 0.15, "linewidth": 0}


def plot_fit(fit: Fit) -> Figure:
    """Draw a figure by which to judge a fit.

    Each line has a row of panels: its counts by year against a Poisson rate, its survival function
    against the fitted laws, and a Q-Q plot. Bands hold 95% at each point. If the claims are
    resampled, laws are fitted for comparison. Of many lines, the eight with the largest totals are
    shown.

    With deductibles or limits, the panels show the losses from the ground up, by the Kaplan-Meier
    estimate. A splice adds two panels by which to choose its threshold: the mean excess, which is
    linear where the tail is generalised Pareto, and the fitted shape, which is level there.

    Parameters
    ----------
    fit : Fit
        What `rd.fit` returned.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which has not been shown or saved.

    Examples
    --------
    >>> import ruindist as rd
    >>> import numpy as np
    >>> import pandas as pd
    >>> claims = pd.DataFrame({"motor": -2 * np.log(np.linspace(0.005, 0.995, 100))})
    >>> figure = rd.plot_fit(rd.fit(claims, years=2))
    >>> [panel.get_title() for panel in figure.axes]
    ['motor: tail', 'motor: Q-Q']
    >>> figure.savefig("fit.png")
    """
    estimates, events = fit.estimates, fit.estimates.events
    lines = sorted(np.argsort(-events.amounts.sum(axis=0))[:_MOST_LINES].tolist())
    counts = counts_of(events, estimates.multiples)[1:]
    is_spliced = any(isinstance(law, FittedSplice) for law in estimates.laws)
    first = int(bool(counts))
    columns = first + 2 + 2 * is_spliced
    figure = new_figure(4 * columns, 0.3 + 3 * len(lines))
    for line, row in zip(lines, figure.subplots(len(lines), columns, squeeze=False), strict=True):
        losses, name = events.losses(line), text(events.lines[line], 30)
        points, chosen = _Points.of(losses), list(estimates.laws[line : line + 1])
        others = estimates.rankings[line] if chosen and not is_spliced else ranked_laws(losses)
        laws = chosen + [x for x in others if x not in chosen]
        if counts:
            _counts(
                row[0],
                counts[line],
                name,
                estimates.factors.variance_of((line,)) if estimates.factors else 0,
            )
        _survival(row[first], points, laws[:_MOST_LAWS], name, bool(chosen))
        if laws:
            _quantiles(row[first + 1], points, laws[0], name)
        row[first + 1].set_visible(bool(laws))
        if is_spliced:
            _mean_excess(row[-2], losses, laws[0], name)
            _stability(row[-1], losses, laws[0], name)
        if events.has_terms:
            row[first].set(xlabel="loss from the ground up", ylabel="chance of a larger loss")
            row[first + 1].set_ylabel("loss")
        for ax in row:
            style_axes(ax)
    notes = ["The study resamples the claims; the laws are for comparison."] * (not estimates.laws)
    notes += ["Amounts are in the prices of the end of the period."] * bool(estimates.trends)
    if len(lines) < len(events.lines):
        notes.append(f"These are the {len(lines)} largest of {len(events.lines)} lines.")
    figure.suptitle(" ".join([*notes, "Bands hold 95% at each point."]), fontsize=10, color=GREY)
    return figure


def _counts(ax: Axes, counts: Counts, name: str, variance: float) -> None:
    """`variance` is that of the yearly factor on the line's rate."""
    expected = counts.expected(0)
    law, title = stats.poisson(expected), "Poisson"
    if variance:
        law, title = stats.nbinom(1 / variance, 1 / (1 + variance * expected)), "negative binomial"
    low, high = law.interval(0.95)
    ax.bar(counts.middles, counts.counts, 0.8 * counts.exposures, color="#a8a8a8")
    ax.stairs(high, counts.edges, baseline=low, fill=True, **_BAND)
    ax.stairs(expected, counts.edges, baseline=None, color=COLOURS[0])
    ax.set(title=f"{name}: counts against {title}", xlabel="year", ylabel=f"claims a {counts.unit}")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.ticklabel_format(useOffset=False)


def _ranks(count: int) -> np.ndarray:
    """Return the ranks to plot, from 1 for the largest: both tails, and a sample of the middle."""
    steps = np.geomspace(1, count, _MOST_POINTS).round().astype(int)
    return np.union1d(steps, count + 1 - steps)


@dataclass(frozen=True, eq=False)
class _Points:
    """Some of the uncensored losses, from the largest, with the estimated chance of reaching each.

    `sizes` are the sizes of complete samples that would estimate those chances as closely.
    """

    values: Doubles
    tails: Doubles
    sizes: Doubles
    label: str

    @classmethod
    def of(cls, losses: Losses) -> Self:
        values, curve = np.sort(losses.exact)[::-1], ProductLimit.of(losses)
        ranks = _ranks(values.size) if values.size else np.zeros(0, int)
        places = np.searchsorted(curve.values, values[ranks - 1])
        # Tied losses are spread over their step of the estimate.
        within = (ranks - np.searchsorted(-values, -values[ranks - 1])) / curve.counts[places]
        tails = curve.beyond[places] + within * curve.masses[places]
        # This is Peto's effective sample size.
        sizes = (curve.at_risk / (curve.beyond + curve.masses))[places]
        is_plain = not (losses.is_censored.any() or np.ptp(losses.entries))
        return cls(
            values[ranks - 1],
            tails * sizes / (sizes + 1),
            sizes,
            "claims" if is_plain else "Kaplan-Meier",
        )


def _survival(ax: Axes, points: _Points, laws: list[FittedLaw], name: str, is_used: bool) -> None:
    ax.set(title=f"{name}: tail", xlabel="claim", ylabel="chance of a larger claim")
    if not points.values.size:
        return
    grid = np.geomspace(points.values[-1], 2 * points.values[0], 200)
    ax.loglog(points.values, points.tails, ".", color="black", ms=3, label=points.label)
    whole = [
        x.aic for x in laws if not isinstance(x, FittedSplice)
    ]  # A splice has no comparable AIC.
    for index, fitted in enumerate(laws):
        gap = 0 if isinstance(fitted, FittedSplice) else fitted.aic - min(whole)
        label = fitted.name + f", AIC +{gap:.1f}" * (gap > 0) + " (study)" * (is_used and not index)
        style, survival = ("-", "--", "-.", ":")[index], np.maximum(fitted.law.sf(grid), 1e-99)
        ax.plot(grid, survival, style, color=COLOURS[index], label=label)
    ax.set_ylim(0.2 * points.tails[0], 1.3)
    ax.legend(fontsize=8, frameon=False, loc="lower left")
    _thin_labels(ax)


def _quantiles(ax: Axes, points: _Points, fitted: FittedLaw, name: str) -> None:
    expected, ranks = fitted.law.isf(points.tails), points.tails * (points.sizes + 1)
    low, high = map(fitted.law.isf, stats.beta.interval(0.95, ranks, points.sizes + 1 - ranks))
    ax.loglog(expected, points.values, ".", color="black", ms=3, zorder=3)
    ax.plot(expected, expected, color=COLOURS[0])
    ax.set_ylim(ax.get_ylim())  # the band of a heavy tail would squeeze the claims
    ax.fill_between(expected, low, high, **_BAND)
    ax.set(title=f"{name}: Q-Q", xlabel=f"quantile of the {fitted.name} law", ylabel="claim")
    _thin_labels(ax)


def _mean_excess(ax: Axes, losses: Losses, fitted: FittedLaw, name: str) -> None:
    """Plot the mean excess over each threshold.

    If the largest loss is censored, nothing is known beyond it. The data and the law are then both
    cut off there.
    """
    curve, top = ProductLimit.of(losses), losses.values.max()
    areas = np.cumsum((curve.beyond * np.diff(curve.values, append=top))[::-1])[::-1]
    places = curve.values.size - _ranks(curve.values.size)
    places = places[places < curve.values.size - 4]  # A mean of fewer excesses is mere noise.
    ax.plot(curve.values[places], areas[places] / curve.beyond[places], ".", color="black", ms=3)
    start, shape, scale = (fitted.parameters[key] for key in ("tail_from", "shape", "scale"))
    grid = np.linspace(start, curve.values[places].max(), 50)
    scales, label = scale + shape * (grid - start), "mean excess"
    if curve.beyond[-1] > 0:
        rest = stats.genpareto.sf(top - grid, shape, scale=scales)
        means = (scales - rest * (scales + shape * (top - grid))) / (1 - shape)
        ax.plot(grid, means, color=COLOURS[0])
        label = "mean excess to the top loss"
    elif shape < 1:
        ax.plot(grid, scales / (1 - shape), color=COLOURS[0])
    ax.axvline(start, color=COLOURS[1], linestyle="--", label="start of the tail")
    ax.set(title=f"{name}: mean excess", xlabel="threshold", ylabel=label)
    ax.xaxis.set_major_locator(MaxNLocator(4))
    ax.legend(fontsize=8, frameon=False)


def _stability(ax: Axes, losses: Losses, fitted: FittedLaw, name: str) -> None:
    fits = [fitted, *candidates(losses, FEWEST_EXCESSES, 0.5)]
    rows = [
        (x.parameters["tail_from"], x.parameters["shape"], x.stderr.get("shape", np.nan))
        for x in fits
    ]
    starts, shapes, errors = np.array(sorted(rows)).T
    ax.semilogx(starts, shapes, ".-", color="black", ms=4, linewidth=0.8)
    ax.fill_between(starts, shapes - 1.96 * errors, shapes + 1.96 * errors, **_BAND)
    ax.axhline(fitted.parameters["shape"], color=COLOURS[0])
    ax.axvline(fitted.parameters["tail_from"], color=COLOURS[1], linestyle="--")
    ax.set(title=f"{name}: stability", xlabel="threshold", ylabel="shape of the tail")
    _thin_labels(ax)


def _thin_labels(ax: Axes) -> None:
    """Use fewer labels on a short logarithmic axis, where the usual ones would overlap."""
    low, high = np.log10(ax.get_xlim())
    ax.xaxis.set_minor_formatter(NullFormatter())
    if high - low < 1.7:
        is_short = high - low < 0.7
        ax.xaxis.set_major_locator(MaxNLocator(4) if is_short else LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.6g}")
