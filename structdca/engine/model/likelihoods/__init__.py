"""The families other than the Gaussian. Importing one registers its name."""

from structdca.engine.model.likelihoods.base import FAMILIES, FAMILY_NAMES, Likelihood, RowLikelihood
from structdca.engine.model.likelihoods.binomial import Binomial
from structdca.engine.model.likelihoods.cox import Cox
from structdca.engine.model.likelihoods.multinomial import Multinomial
from structdca.engine.model.likelihoods.negative_binomial import NegativeBinomial
from structdca.engine.model.likelihoods.poisson import Poisson
