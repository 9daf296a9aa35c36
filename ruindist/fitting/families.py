"""The laws that can be fitted: their likelihoods, and how a study file names them.

Each family has a scale and up to two shapes. Its functions take z = log(claim / scale), so that a
change of currency only shifts z. With x = exp(z), the survival functions are

    exponential  exp(-x)              pareto       (1 + x)^-shape
    gamma        Q(shape, x)          pareto1      x^-shape, for x >= 1
    weibull      exp(-x^shape)        loglogistic  1 / (1 + x^c)
    lognormal    Phi(-z / sdlog)      burr         (1 + x^c)^-d

where Q is the regularised upper incomplete gamma function and Phi the normal distribution function.
Klugman, Panjer and Willmot (2012) describe these laws.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Table = dict[str, Any]


@dataclass(frozen=True)
class Family:
    shapes: tuple[str, ...]
    scale: str
    log_density: Callable[..., Any]  # of z, given z and the shapes
    log_survival: Callable[..., Any]
    guess: Callable[[float], tuple[float, ...]]  # starting shapes, from the standard deviation of z
    as_table: Callable[..., Table] | None = None  # if the catalogue has it under another name
    above: Callable[..., Table] | None = None  # if the law above a threshold has a name of its own
    shape_range: tuple[float, float] = (0.02, 1000)  # that which is searched
    # Below this log S(threshold), the truncated law loses its accuracy.
    least_log_share: float = -20


def _softplus(z: Any) -> Any:
    return np.logaddexp(0, z)


def _scipy(name: str, **arguments: float) -> Table:
    return {"type": "scipy", "name": name, **arguments}


def _burr_density(z: Any, c: float, d: float) -> Any:
    return np.log(c * d) + c * z - (d + 1) * _softplus(c * z)


FAMILIES = {
    "exponential": Family(
        (),
        "mean",
        lambda z: z - np.exp(z),
        lambda z: -np.exp(z),
        lambda sd: (),
        above=lambda threshold, mean: _scipy("expon", loc=threshold, scale=mean),
        least_log_share=-np.inf,
    ),
    "gamma": Family(
        ("shape",),
        "scale",
        lambda z, shape: shape * z - np.exp(z) - special.gammaln(shape),
        lambda z, shape: np.log(special.gammaincc(shape, np.exp(z))),
        lambda sd: (1 / sd**2 + 0.3,),
        shape_range=(1e-3, 1e6),
    ),
    "weibull": Family(
        ("shape",),
        "scale",
        lambda z, shape: np.log(shape) + shape * z - np.exp(shape * z),
        lambda z, shape: -np.exp(shape * z),
        lambda sd: (1 / sd,),
    ),
    "lognormal": Family(
        ("sdlog",),
        "meanlog",
        lambda z, sdlog: -((z / sdlog) ** 2) / 2 - np.log(sdlog * np.sqrt(2 * np.pi)),
        lambda z, sdlog: special.log_ndtr(-z / sdlog),
        lambda sd: (sd,),
    ),
    "pareto": Family(
        ("shape",),
        "scale",
        lambda z, shape: _burr_density(z, 1, shape),
        lambda z, shape: -shape * _softplus(z),
        lambda sd: (2,),
        above=lambda threshold, shape, scale: _scipy(
            "lomax", c=shape, loc=threshold, scale=scale + threshold
        ),
        least_log_share=-np.inf,
    ),
    "pareto1": Family(
        ("shape",),
        "min",
        lambda z, shape: np.log(shape) - shape * z,
        lambda z, shape: -shape * np.maximum(z, 0),
        lambda sd: (1 / sd,),
        above=lambda threshold, shape, min: {
            "type": "pareto1",
            "shape": shape,
            "min": max(min, threshold),
        },
        least_log_share=-np.inf,
    ),
    "loglogistic": Family(
        ("c",),
        "scale",
        lambda z, c: _burr_density(z, c, 1),
        lambda z, c: -_softplus(c * z),
        lambda sd: (1.8 / sd,),
        as_table=lambda **keys: _scipy("fisk", **keys),
    ),
    "burr": Family(
        ("c", "d"),
        "scale",
        _burr_density,
        lambda z, c, d: -d * _softplus(c * z),
        lambda sd: (1.8 / sd, 1),
        as_table=lambda **keys: _scipy("burr12", **keys),
        shape_range=(0.02, 30),
    ),
}


def _excess_survival(z: Any, shape_plus_one: float) -> Any:
    shape = shape_plus_one - 1
    return -np.log1p(np.maximum(shape * np.exp(z), -1)) / shape if shape else -np.exp(z)


# The generalised Pareto law of the excesses in a splice. The search is over logarithms, so it takes
# 1 + shape. Below a shape of -1/2, maximum likelihood loses its usual properties (Smith 1985).
EXCESSES = Family(
    ("shape",),
    "scale",
    lambda z, shape_plus_one: z + shape_plus_one * _excess_survival(z, shape_plus_one),
    _excess_survival,
    lambda sd: (1.3,),
    shape_range=(0.5, 6),
    least_log_share=-np.inf,
)
