"""Fits under a family other than the Gaussian."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from structdca.engine.designs.base import Design
from structdca.engine.laplace import AtMode, Laplace, Linearised
from structdca.engine.model.anderson import DampedAnderson
from structdca.engine.model.likelihoods import Binomial
from structdca.engine.model.problem import Settings, Solution, ignore_progress
from structdca.engine.prepare import Data, Preparation
from structdca.engine.search.driver import SMALL
from structdca.engine.search.glm import GlmModel
from structdca.engine.search.glm_mode import GlmPosterior
from structdca.engine.search.rivals import pool_rivals
from structdca.engine.search.selection import MOST_NUISANCE_ROUNDS, Part, select
from structdca.engine.solvers.choose import explaining_lost_digits, solve
from structdca.engine.solvers.dc import PAPER_TOLERANCE

# What moving to the next mode may still gain. The inner solves are closer, so that they do not blur it.
_TOLERANCE = 1e-7
_MODE_TOLERANCE = 1e-10
_MAX_ITERATIONS = 200
# Less extra noise than this is too little to pay for a crowd of features.
_OVERDISPERSED = 1.5
# The weights move with the variances, so a smaller rise in the loss is no sign of an overshoot.
_LARGEST_RISE = 0.5


class GlmSolution(NamedTuple):
    """The family as fitted, its approximation at the mode, the solution, and the explanations to average.

    `data` is the regression with its columns standardised.
    """

    laplace: Laplace
    local: Linearised
    solution: Solution
    parts: list[Part]
    data: Data | None


def solve_glm(laplace: Laplace, null: Linearised, settings: Settings) -> GlmSolution:
    data, unweighted = laplace.data, laplace.preparation
    if not np.isin(data.weights, (0, 1)).all():
        used = replace(data, weights=(data.weights > 0).astype(float))
        unweighted = Preparation(used, False, unweighted.column_factors, is_lazy=True)
    standardised = replace(data, design=unweighted.full)
    is_wide = np.count_nonzero(data.weights) < 2 * data.design.shape[1]
    with explaining_lost_digits("The columns of X or the counts"):
        if settings.is_priced:
            room = laplace.likelihood.extra_noise(data.response, null.predictor, data.weights)
            model = _selection_model(laplace, standardised.design, null, settings, room)
            model, point, solution, parts = select(model, lacks_noise=bool(is_wide and room > _OVERDISPERSED))
            if parts and is_wide and _may_separate(laplace):
                parts = pool_rivals(model, parts)
            found = GlmSolution(model.laplace, model.approximation(point)[0], solution, parts, standardised)
        else:
            found = GlmSolution(*_alternate_with_nuisance(laplace, null, settings), [], standardised)
    statistics, selected = found.solution.statistics, found.solution.selected
    predictor, terms = found.local.predictor, statistics.dimension
    if found.parts and is_wide:
        # A background on this many columns can take up any overdispersion, and so would hide it.
        predictor, terms = found.laplace.predictor(found.local, statistics.mean * selected), selected.sum()
    freedom = data.n_samples - data.fixed.shape[1] - terms
    found.laplace.likelihood.check_deviance(2 * found.laplace.misfit(predictor), freedom)
    return found


def _may_separate(laplace: Laplace) -> bool:
    """Whether a few features can tell the classes apart by luck. Two classes need few rows for that."""
    likelihood = laplace.likelihood
    return likelihood.width > 1 or (isinstance(likelihood, Binomial) and laplace.data.n_samples <= SMALL)


def _selection_model(
    laplace: Laplace, design: Design, null: Linearised, settings: Settings, room: float
) -> GlmModel:
    if settings.max_background is not None:
        # These bounds are relative to the noise, and overdispersion is noise too.
        settings = replace(
            settings, max_background=settings.max_background * room, max_variance=settings.max_variance * room
        )
    return GlmModel(GlmPosterior(laplace, design, null.predictor, settings))


def _alternate_with_nuisance(
    laplace: Laplace, local: Linearised, settings: Settings
) -> tuple[Laplace, Linearised, Solution]:
    null = local
    for _ in range(MOST_NUISANCE_ROUNDS):
        local, solution = _alternate(laplace, null, settings)
        moved = laplace.with_nuisance(local.predictor, solution.statistics.dimension)
        if moved is laplace or not solution.converged:
            return laplace, local, solution
        # The first step of `_alternate` takes the coefficients to be 0.
        laplace, null = moved, moved.linearise(null.predictor)
        settings = replace(
            settings, start=solution.statistics.variances, start_set_variances=solution.set_variances
        )
    return laplace, local, replace(solution, converged=False)


def _alternate(laplace: Laplace, local: Linearised, settings: Settings) -> tuple[Linearised, Solution]:
    """Solve for the variances and then for their mode, until the mode stays where it was.

    The weights change with the variances, so this need not descend.
    """
    is_reference = settings.solver != "auto"
    tolerance = settings.tol or (PAPER_TOLERANCE if is_reference else _TOLERANCE)
    inner, mixer = replace(settings, report=ignore_progress, max_iter=None), DampedAnderson()
    history: list[float] = []
    mode: AtMode | None = None
    while True:
        solution, roots = solve(local.problem, inner), local.preparation.roots
        # The solution's mean is a first Newton step to the mode at its variances, at no cost.
        first = laplace.predictor(local, solution.statistics.mean), solution.statistics.mean
        move = roots * (first[0] - local.predictor)
        gain = float(move @ move) / 2
        # A reference solver stops on a relative change, so it never rests entirely.
        converged = gain <= tolerance * (abs(history[-1]) if is_reference and history else 1)
        last = converged or len(history) >= (settings.max_iter or _MAX_ITERATIONS)
        accuracy = _MODE_TOLERANCE if last else min(gain, 1) / 100
        start = (local.predictor, 0 * first[1]) if mode is None else (mode.local.predictor, mode.mean)
        old, mode = mode, laplace.mode(start, solution.statistics.variances, accuracy, first)
        set_variances, penalty = solution.set_variances, solution.penalty
        if old is not None and mode.loss > old.loss + _LARGEST_RISE and not (converged or settings.prior):
            # Rows that are fitted well have no weight, so the solver has dropped what fits them.
            variances = (old.form.variances + mode.form.variances) / 2
            mode = laplace.mode(start, variances, accuracy)
            if set_variances is not None and inner.start_set_variances is not None:
                set_variances = (set_variances + inner.start_set_variances) / 2
        history.append(mode.loss + penalty)
        settings.report(len(history) - 1, history[-1])
        if last:
            break
        mixed = mixer.toward(local.predictor, mode.local.predictor, roots)
        local = mode.local if mixed is mode.local.predictor else laplace.linearise(mixed)
        inner = replace(inner, start=mode.form.variances, start_set_variances=set_variances)
    return mode.local, replace(
        solution,
        statistics=mode.form.statistics(),
        history=np.array(history if len(history) > 1 else 2 * history),
        converged=converged and solution.converged,
        remaining_gain=max(gain, solution.remaining_gain),
        set_variances=set_variances,
    )
