"""What `import ruindist` offers for files and figures; apart, as pandas and matplotlib load slowly."""

from ruindist.data.claims import Claims, read_claims
from ruindist.exports.files import export
from ruindist.exports.tidy import to_table
from ruindist.fitting.diagnostics import plot_fit
from ruindist.fitting.fit import FitWarning, fit
from ruindist.fitting.result import Fit
from ruindist.plots.api import (
    plot_allocation,
    plot_contours,
    plot_difference,
    plot_horizon,
    plot_paths,
    plot_ruin,
)
from ruindist.reports.page import report

__all__ = [
    "Claims",
    "Fit",
    "FitWarning",
    "export",
    "fit",
    "plot_allocation",
    "plot_contours",
    "plot_difference",
    "plot_fit",
    "plot_horizon",
    "plot_paths",
    "plot_ruin",
    "read_claims",
    "report",
    "to_table",
]
