"""Small results to plot and report, and what a figure shows."""

import functools
import io
import warnings
from xml.etree import ElementTree

import numpy as np
from support import UNIT

import ruindist as rd

NAMES = ["$x$", "_a", "火災", "<script>alert(1)</script>", '"><img src=x.png>']


def model(loading=0.2, rate=1, lines=("a", "b"), claims=UNIT):
    arrivals = rd.Poisson(rate=rate)
    return rd.Model(lines=list(lines), arrivals=arrivals, claims=claims, loading=loading)


def simulate(models, **keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return rd.simulate(models, **{"paths": 2000, "workers": 1} | keys)


@functools.cache
def oddly_named():
    cases = {NAMES[3]: model(lines=NAMES), "two\nlines": model(0.5, lines=NAMES)}
    return simulate(cases, kinds=NAMES[:3], capital=[0, 4, 8, 12, 16], horizon=5)


@functools.lru_cache(maxsize=1)
def words(figure):
    """All the text of the figure as it is drawn, with lines joined."""
    figure.savefig(file := io.BytesIO(), format="svg")
    texts = ElementTree.fromstring(file.getvalue()).iterfind(".//{*}text")
    return " ".join("".join(text.itertext()) for text in texts)


def points(ax, marker, hollow=False):
    """As [point, x or y]."""
    own = [
        line.get_xydata()
        for line in ax.lines
        if line.get_marker() == marker and (line.get_mfc() in ("white", "none")) == hollow
    ]
    return np.vstack([np.empty((0, 2)), *own])
