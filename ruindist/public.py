"""Everything that `import ruindist` offers."""

from ruindist.api import open_result, simulate
from ruindist.errors import ClusterError, RuindistError, StoreError, StudyError
from ruindist.model.arrivals import CommonShock, Poisson
from ruindist.model.joint import MarshallOlkin, Shock
from ruindist.model.laws import Constant, Exponential, Gamma, Lognormal, Pareto, Weibull
from ruindist.model.markov_waits import BVE, BVW
from ruindist.model.mixtures import MixedErlang, Mixture
from ruindist.model.model import Model
from ruindist.model.semi_markov import SemiMarkov
from ruindist.model.states import ByState, ByTransition
from ruindist.study.file import load_study
from ruindist.study.study import Study

__all__ = [
    "BVE",
    "BVW",
    "ByState",
    "ByTransition",
    "ClusterError",
    "CommonShock",
    "Constant",
    "Exponential",
    "Gamma",
    "Lognormal",
    "MarshallOlkin",
    "MixedErlang",
    "Mixture",
    "Model",
    "Pareto",
    "Poisson",
    "RuindistError",
    "SemiMarkov",
    "Shock",
    "StoreError",
    "Study",
    "StudyError",
    "Weibull",
    "load_study",
    "open_result",
    "simulate",
]
