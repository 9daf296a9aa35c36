"""What `import ruindist` offers for models and their answers."""

from ruindist.api import allocate, capital, exact, open_result, simulate
from ruindist.errors import ClusterError, RuindistError, StoreError, StudyError
from ruindist.model.arrivals import CommonShock, Poisson, Renewal
from ruindist.model.copulas import Copula
from ruindist.model.empirical import Empirical
from ruindist.model.joint import Shock
from ruindist.model.laws import (
    Constant,
    Exponential,
    Gamma,
    Lognormal,
    Pareto,
    Pareto1,
    Uniform,
    Weibull,
)
from ruindist.model.markov_modulated import MarkovModulated
from ruindist.model.markov_waits import BVE, BVW
from ruindist.model.marshall_olkin import MarshallOlkin
from ruindist.model.mixtures import MixedErlang, Mixture
from ruindist.model.model import Model
from ruindist.model.multivariate_phase_type import Assaf, BeckerRoux, Freund, MultivariatePhaseType
from ruindist.model.nonhomogeneous import NonhomogeneousPoisson
from ruindist.model.phase_type import PhaseType
from ruindist.model.scipy_laws import Scipy
from ruindist.model.semi_markov import SemiMarkov
from ruindist.model.sequences import (
    IndependentSequence,
    PhaseTypeSequence,
    StagedSequence,
    SwitchingSequence,
)
from ruindist.model.states import ByState, ByTransition
from ruindist.model.truncated import Truncated
from ruindist.ordering.theorems import Order, check_order
from ruindist.results.bands import intervals
from ruindist.results.contrasts import difference, ratio, slope
from ruindist.results.sample_paths import sample_paths
from ruindist.results.sequence_moments import claim_density, claim_moments
from ruindist.study.file import load_study
from ruindist.study.penalties import Penalty
from ruindist.study.study import Study

__all__ = [
    "BVE",
    "BVW",
    "Assaf",
    "BeckerRoux",
    "ByState",
    "ByTransition",
    "ClusterError",
    "CommonShock",
    "Constant",
    "Copula",
    "Empirical",
    "Exponential",
    "Freund",
    "Gamma",
    "IndependentSequence",
    "Lognormal",
    "MarkovModulated",
    "MarshallOlkin",
    "MixedErlang",
    "Mixture",
    "Model",
    "MultivariatePhaseType",
    "NonhomogeneousPoisson",
    "Order",
    "Pareto",
    "Pareto1",
    "Penalty",
    "PhaseType",
    "PhaseTypeSequence",
    "Poisson",
    "Renewal",
    "RuindistError",
    "Scipy",
    "SemiMarkov",
    "Shock",
    "StagedSequence",
    "StoreError",
    "Study",
    "StudyError",
    "SwitchingSequence",
    "Truncated",
    "Uniform",
    "Weibull",
    "allocate",
    "capital",
    "check_order",
    "claim_density",
    "claim_moments",
    "difference",
    "exact",
    "intervals",
    "load_study",
    "open_result",
    "ratio",
    "sample_paths",
    "simulate",
    "slope",
]
