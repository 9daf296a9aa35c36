"""A figure by which to judge a fit."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter
from scipy import stats

from ruindist.core.arrays import Doubles
from ruindist.fitting.counts import Counts, counts_of
from ruindist.fitting.likelihood import FittedLaw, ranked_laws
from ruindist.fitting.result import Fit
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
    counts = counts_of(events)[1:]
    columns = 2 + bool(counts)
    figure = new_figure(4 * columns, 0.3 + 3 * len(lines))
    for line, row in zip(lines, figure.subplots(len(lines), columns, squeeze=False), strict=True):
        claims, name = np.sort(events.claims_of(line))[::-1], text(events.lines[line], 30)
        if estimates.laws:
            laws = [estimates.laws[line]]
            laws += [x for x in estimates.rankings[line] if x is not laws[0]]
        else:
            laws = ranked_laws(claims, events.threshold)
        if counts:
            _counts(row[0], counts[line], name)
        _survival(row[-2], claims, laws[:_MOST_LAWS], name, bool(estimates.laws))
        if laws:
            _quantiles(row[-1], claims, laws[0], name)
        row[-1].set_visible(bool(laws))
        for ax in row:
            style_axes(ax)
    notes = ["The study resamples the claims; the laws are for comparison."] * (not estimates.laws)
    if len(lines) < len(events.lines):
        notes.append(f"These are the {len(lines)} largest of {len(events.lines)} lines.")
    figure.suptitle(" ".join([*notes, "Bands hold 95% at each point."]), fontsize=10, color=GREY)
    return figure


def _counts(ax: Axes, counts: Counts, name: str) -> None:
    expected = counts.expected(0)
    low, high = stats.poisson.interval(0.95, expected)
    ax.bar(counts.middles, counts.counts, 0.8 * counts.exposures, color="#a8a8a8")
    ax.stairs(high, counts.edges, baseline=low, fill=True, **_BAND)
    ax.stairs(expected, counts.edges, baseline=None, color=COLOURS[0])
    ax.set(title=f"{name}: counts against Poisson", xlabel="year", ylabel=f"claims a {counts.unit}")
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    ax.ticklabel_format(useOffset=False)


def _ranks(count: int) -> np.ndarray:
    """Return the ranks to plot, from 1 for the largest: both tails, and a sample of the middle."""
    steps = np.geomspace(1, count, _MOST_POINTS).round().astype(int)
    return np.union1d(steps, count + 1 - steps)


def _survival(ax: Axes, claims: Doubles, laws: list[FittedLaw], name: str, is_used: bool) -> None:
    ranks, grid = _ranks(claims.size), np.geomspace(claims[-1], 2 * claims[0], 200)
    tails = ranks / (claims.size + 1)
    ax.loglog(claims[ranks - 1], tails, ".", color="black", ms=3, label="claims")
    for index, fitted in enumerate(laws):
        gap = fitted.aic - min(x.aic for x in laws)
        label = fitted.name + f", AIC +{gap:.1f}" * (gap > 0) + " (study)" * (is_used and not index)
        style, survival = ("-", "--", "-.", ":")[index], np.maximum(fitted.law.sf(grid), 1e-99)
        ax.plot(grid, survival, style, color=COLOURS[index], label=label)
    ax.set(title=f"{name}: tail", xlabel="claim", ylabel="chance of a larger claim")
    ax.set_ylim(0.2 / claims.size, 1.3)
    ax.legend(fontsize=8, frameon=False, loc="lower left")
    _thin_labels(ax)


def _quantiles(ax: Axes, claims: Doubles, fitted: FittedLaw, name: str) -> None:
    ranks = _ranks(claims.size)
    expected = fitted.law.isf(ranks / (claims.size + 1))
    low, high = map(fitted.law.isf, stats.beta.interval(0.95, ranks, claims.size + 1 - ranks))
    ax.loglog(expected, claims[ranks - 1], ".", color="black", ms=3, zorder=3)
    ax.plot(expected, expected, color=COLOURS[0])
    ax.set_ylim(ax.get_ylim())  # the band of a heavy tail would squeeze the claims
    ax.fill_between(expected, low, high, **_BAND)
    ax.set(title=f"{name}: Q-Q", xlabel=f"quantile of the {fitted.name} law", ylabel="claim")
    _thin_labels(ax)


def _thin_labels(ax: Axes) -> None:
    """Use fewer labels on a short logarithmic axis, where the usual ones would overlap."""
    low, high = np.log10(ax.get_xlim())
    ax.xaxis.set_minor_formatter(NullFormatter())
    if high - low < 1.7:
        is_short = high - low < 0.7
        ax.xaxis.set_major_locator(MaxNLocator(4) if is_short else LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:,.6g}")
