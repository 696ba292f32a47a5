"""One fit of the identity design from start to finish: choose the bounds and the solver, and solve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from structdca.engine.covariance.diagonal import IdentityDesign, dot, solve_identity
from structdca.engine.estimate.regression import PAPER_BOUNDS, SPARSE_NOISE_PRIOR, Estimate, FitOptions
from structdca.engine.model.likelihoods.base import restore
from structdca.engine.model.problem import Noise, Problem, Settings, Solution
from structdca.engine.prepare import Scaling
from structdca.engine.solvers.choose import solve
from structdca.engine.solvers.grid_cells import Counts, Measurements, solve_ordered_counts, solve_sets

# b is not learned here: with one observation for each coefficient, it cannot be told from the noise.
_SPARSE_BOUNDS = (1e-12, PAPER_BOUNDS[1])


def estimate_measurements(
    values: np.ndarray, offset: np.ndarray, options: FitOptions, built_in: bool
) -> Estimate:
    """`built_in` says that any constraint is made of ties and inequalities, as the direct solution needs."""
    response = values - offset if offset.any() else values
    size, is_priced = len(values), options.settings.is_priced
    bounds = options.bounds or (_SPARSE_BOUNDS if is_priced else PAPER_BOUNDS)
    settings = _within(bounds, options, response)
    shape, rate = 1.0, 1.0
    if is_priced:
        shape, rate = SPARSE_NOISE_PRIOR, SPARSE_NOISE_PRIOR * (dot(response, response) / size or 1.0)
    shape = shape if options.a0 is None else options.a0
    problem = Problem(
        IdentityDesign(size), response, Noise(shape + size / 2, options.b0 or rate, options.noise_variance)
    )
    if settings.solver != "auto" or not built_in:
        solution = solve(problem, settings)
    elif settings.constraint is None and settings.sets is not None:
        solution = solve_sets(Measurements(problem), settings, size)
    else:
        solution = solve_identity(problem, settings)
    scaling = replace(Scaling.none(0), column_factors=problem.design.squares, loadings=np.empty((0, size)))
    return _estimate(problem, scaling, solution, options, bounds, values, offset)


def estimate_counts(counts: np.ndarray, offset: np.ndarray, options: FitOptions) -> Estimate:
    bounds, cells = options.bounds or PAPER_BOUNDS, Counts(counts, offset)
    settings = _within(bounds, options, np.log(counts + 0.5) - cells.intercept - offset)
    if settings.ordered:
        solution = solve_ordered_counts(cells, settings)
    else:
        solution = solve_sets(cells, settings, len(counts))
    # The effects are conditional on the intercept, whose own error is that of a weighted mean.
    error = np.full((1, 1), solution.statistics.information.sum() ** -0.5)
    scaling = Scaling(
        np.ones(len(counts)), np.zeros((1, len(counts))), 1.0, np.array([cells.intercept]), error
    )
    problem = cells.working_problem(solution.statistics.variances)
    return _estimate(problem, scaling, solution, options, bounds, counts, offset + cells.intercept)


def _within(bounds: tuple[float, float], options: FitOptions, effects: np.ndarray) -> Settings:
    background_variance, max_variance = 1 / bounds[1], 1 / bounds[0]
    start = (
        np.clip(effects**2, background_variance, max_variance)
        if options.marginal_start
        else options.settings.start
    )
    return replace(
        options.settings, background_variance=background_variance, max_variance=max_variance, start=start
    )


def _estimate(
    problem: Problem,
    scaling: Scaling,
    solution: Solution,
    options: FitOptions,
    bounds: tuple[float, float],
    response: np.ndarray,
    baseline: np.ndarray,
) -> Estimate:
    settings, statistics, total = (
        options.settings,
        solution.statistics,
        dot(problem.response, problem.response),
    )
    # A cell at the background v takes v·Q²·(2 + v·x²) off the residual sum of squares.
    background = statistics.score * ~solution.selected
    weighted = background if options.family == "gaussian" else problem.design.matmul(background)
    explained = solution.background_variance * (
        2 * dot(background, background) + solution.background_variance * dot(weighted, weighted)
    )
    mean = np.multiply(statistics.variances, statistics.score, out=background)
    mean += baseline
    return Estimate(
        problem=problem,
        scaling=scaling,
        solution=solution,
        family=options.family,
        likelihood=restore(options.family, {}),
        prior=settings.prior_name,
        solver=settings.solver,
        bounds=bounds,
        intercept=options.family == "poisson",
        response=response,
        predictor=mean,
        n_samples=float(len(response)),
        background_share=float(explained / total) if total else 0.0,
    )
