"""Markov chains over selections."""

from structdca.engine.covariance.iterative import IterativeDesign
from structdca.engine.sampling.background_test import PRICE_OF_TUNING, changes_no_draw, log_bayes_factor
from structdca.engine.sampling.chains import HIGHEST_R_HAT, LOWEST_ESS, PILOT_DRAWS, Chains, pilot, sample
from structdca.engine.sampling.credible_sets import Cover, Thresholds, find_covers
from structdca.engine.sampling.evidence import GaussianEvidence, ModeEvidence, Modes, step_cost
from structdca.engine.sampling.features import FeatureSampler
from structdca.engine.sampling.prior import Meter, Model, Sampler, Start, Whitened, refuse_too_many, slab_grid
from structdca.engine.sampling.sets import GuidedSampler, SetSampler
