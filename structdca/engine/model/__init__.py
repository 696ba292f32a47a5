"""What is fitted: the problem, its priors and its likelihoods."""

from structdca.engine.model.candidates import Constraint, FeatureSets
from structdca.engine.model.likelihoods import (
    FAMILIES,
    FAMILY_NAMES,
    Binomial,
    Cox,
    Likelihood,
    Multinomial,
    Poisson,
    RowLikelihood,
)
from structdca.engine.model.mode import Step, find_mode
from structdca.engine.model.priors import DCPrior, GammaPrior, HorseshoePrior
from structdca.engine.model.problem import Problem, Settings, ignore_progress
from structdca.engine.model.set_algebra import totals
