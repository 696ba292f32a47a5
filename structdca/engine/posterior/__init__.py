"""What a finished estimate says of coefficients, classes and sets."""

from structdca.engine.covariance.diagonal import dot
from structdca.engine.inference import Tests, q_values
from structdca.engine.model.gains import coordinate_gains, signal_ratio
from structdca.engine.posterior.classes import BlockPosterior
from structdca.engine.posterior.coefficients import Posterior
from structdca.engine.posterior.sets import (
    SetEvidence,
    explained_shares,
    marginal_pulls,
    net_directions,
    single_variances,
)
