"""A search with float32 products, whose answer a float64 fit then checks and polishes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from structdca.engine.designs.dense import DenseDesign
from structdca.engine.estimate.regression import Estimate, FitOptions, estimate
from structdca.engine.model.problem import Solution
from structdca.engine.prepare import Data, Preparation
from structdca.errors import InputError, warn

# Float32 rounding would keep a solver from ever meeting a finer tolerance.
_FINEST_GAIN = 1e-4
_FINEST_CHANGE = 1e-7


def estimate_from_float32(
    data: Data, options: FitOptions, preparation: Preparation | None = None
) -> Estimate:
    """Every figure of the result comes from float64 products, apart from the early part of its history."""
    settings = options.settings
    try:
        rough = _search(data, options)
    except (InputError, np.linalg.LinAlgError) as error:
        if not isinstance(error.__cause__ or error, np.linalg.LinAlgError):
            raise
        warn('X needs more digits than products="float32" has, so the fit was done again in float64.')
        return estimate(data, options, preparation)
    earlier = rough.history[:-1]
    polish = replace(
        settings,
        start=rough.statistics.variances,
        start_set_variances=rough.set_variances,
        max_iter=settings.max_iter and max(settings.max_iter - len(earlier), 1),
        report=lambda iteration, objective: settings.report(len(earlier) + iteration, objective),
    )
    result = estimate(data, replace(options, settings=polish, marginal_start=False), preparation)
    history = np.concatenate([earlier, result.solution.history])
    return replace(result, solution=replace(result.solution, history=history))


def _search(data: Data, options: FitOptions) -> Solution:
    design, settings = data.design, options.settings
    assert isinstance(design, DenseDesign)
    finest = _FINEST_GAIN if settings.solver == "auto" else _FINEST_CHANGE
    tol = None if settings.tol is None and settings.solver != "auto" else max(settings.tol or 0, finest)
    # The last iteration is left to the check.
    settings = replace(settings, tol=tol, max_iter=settings.max_iter and max(settings.max_iter - 1, 1))
    data = replace(data, design=DenseDesign(design.values, design.backend.in_float32()))
    return estimate(data, replace(options, settings=settings)).solution
