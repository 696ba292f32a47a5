"""One fit from start to finish, and its saved form."""

from structdca.engine.covariance.factored import factoring_bytes
from structdca.engine.estimate.float32 import estimate_from_float32
from structdca.engine.estimate.grid import estimate_counts, estimate_measurements
from structdca.engine.estimate.regression import PAPER_BOUNDS, Estimate, FitOptions, estimate
from structdca.engine.estimate.stacking import stack_data, stack_sets, stack_settings
from structdca.engine.estimate.storage import from_arrays, to_arrays
from structdca.engine.prepare import Data
from structdca.engine.solvers.choose import SOLVERS
