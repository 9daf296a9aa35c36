"""A study file can name any class that has been defined, so importing this makes all ours known."""

from ruindist.model import (  # noqa: F401
    copulas,
    empirical,
    markov_modulated,
    markov_waits,
    marshall_olkin,
    mixtures,
    multivariate_phase_type,
    nonhomogeneous,
    phase_type,
    scipy_laws,
    semi_markov,
    sequences,
    truncated,
)
