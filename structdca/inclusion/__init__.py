"""Posterior inclusion probabilities and credible sets, by MCMC from a fit."""

from structdca.inclusion.result import Inclusion
from structdca.inclusion.sampling import sample_inclusion

__all__ = ["Inclusion", "sample_inclusion"]
