"""A fit as the samplers see it: its candidates, the prior that suits them, a start and a sampler."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from structdca.engine.estimate import stack_sets
from structdca.engine.model import FeatureSets, Problem
from structdca.engine.posterior import coordinate_gains
from structdca.engine.sampling import (
    PRICE_OF_TUNING,
    FeatureSampler,
    GaussianEvidence,
    GuidedSampler,
    IterativeDesign,
    Meter,
    ModeEvidence,
    Model,
    Modes,
    Sampler,
    SetSampler,
    Start,
    Whitened,
    changes_no_draw,
    log_bayes_factor,
    pilot,
    refuse_too_many,
    slab_grid,
    step_cost,
)
from structdca.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from structdca.results.fit import Fit

_MOST_ROWS_AFTER_CG = 5000
# A chain needs thousands of modes, each of a few steps. With steps dearer than this it would take minutes.
_DEAREST_STEP = 2**22
# Of the candidates that a prior other than the sparse one keeps, the most that a chain starts with.
_MOST_KEPT = 100


class Candidates:
    """`named_sets` are the user's groups or sets. `sets` are the engine's, with a column for each class."""

    def __init__(self, fit: Fit) -> None:
        self.estimate = estimate = fit.estimate
        self.problem, self.named_sets = _problem_of(fit), _sets_of(fit)
        width = 1 if estimate.likelihood is None else estimate.likelihood.width
        self.sets = self.named_sets if width == 1 else stack_sets(self.named_sets, fit.features.count, width)
        self.usable = self._any(self.problem.usable) > 0
        if not self.usable.any():
            raise InputError("inclusion() has nothing to select: every candidate column of X is constant.")
        self.size = 1.0 if self.sets is None else float(np.median(self.sets.sizes[self.usable]))
        solution = estimate.solution
        excess = np.where(
            solution.selected, solution.statistics.variances - solution.background_variance, 0.0
        )
        own = None if self.named_sets is None else solution.set_variances
        # Each candidate's variance above the background.
        self.fitted = (self._any(excess) if own is None else own) * self.usable
        self.modes = None
        if estimate.likelihood is not None and estimate.data is not None:
            self.modes = Modes(estimate.data, estimate.likelihood, estimate.predictor)

    def _any(self, values: np.ndarray) -> np.ndarray:
        """The largest of each candidate's values."""
        sets = self.sets
        return values if sets is None else np.maximum.reduceat(values[sets.members], sets.starts[:-1])

    def default_odds(self) -> float:
        """One candidate is expected, or a tenth of those selected: in a crowd, one more is no surprise."""
        selected = np.count_nonzero(self.fitted) * (self.estimate.prior == "sparse")
        return float(max(1, selected / 10) / np.count_nonzero(self.usable))

    def default_slabs(self) -> np.ndarray:
        # Near separation, the fit's own mode leaves the columns almost no information.
        squares = self.problem.design.squares if self.modes is None else self.modes.null_information()
        return slab_grid(squares, self.size, self.estimate.n_samples, self.fitted.max())

    def default_background(self) -> float:
        """The selection's background, or else the mean of those in the fit's explanations."""
        estimate, squares = self.estimate, self.problem.design.squares
        own = float(estimate.solution.background_variance)
        # With two rows for each feature, no background judged the selection, and none should judge this.
        has_rows = estimate.n_samples >= 2 * np.count_nonzero(squares)
        if has_rows or not (estimate.explanations and changes_no_draw(self.problem, own)):
            return own
        learned = sum(each.share * each.statistics.variances.min() for each in estimate.explanations)
        # As in the selection, it stays too small to swallow an effect that shows alone.
        return float(min(learned, 1 / squares[squares > 0].mean()))

    def start(self, model: Model) -> Start:
        estimate, chosen = self.estimate, np.flatnonzero(self.fitted)
        if estimate.prior == "sparse":
            refuse_too_many(len(chosen))
        else:
            # Other priors keep many candidates that only fit noise. The chains bring back any that matter.
            solution, strength = estimate.solution, self.fitted
            if self.sets is None:
                lowest, highest = solution.background_variance, 1 / estimate.bounds[0]
                strength = coordinate_gains(solution.statistics, self.problem.noise, lowest, highest, lowest)
            most = int(min(estimate.n_samples / 5 + 1, _MOST_KEPT))
            chosen = np.sort(chosen[np.argsort(-strength[chosen], kind="stable")[:most]])
        return Start(chosen, np.abs(np.log(self.fitted[chosen, None] / model.slabs)).argmin(axis=1))

    def features(self, model: Model) -> FeatureSampler:
        return FeatureSampler(Whitened(self.problem, model.background), model)

    def finds_modes(self, model: Model, start: Start) -> bool:
        """Whether each selection can have a mode of its own, in place of the fit's."""
        width = (len(start.candidates) + 1) * self.size + self.problem.usable.sum() * bool(model.background)
        return self.modes is not None and step_cost(self.modes.design.shape[0], width) <= _DEAREST_STEP

    def sampler(self, model: Model, start: Start, features: FeatureSampler | None) -> Sampler:
        """`features` is this model's sampler of single features, if one is at hand."""
        modes = self.modes if self.finds_modes(model, start) else None
        if self.sets is None:
            features = features or self.features(model)
            singles = stack_sets(None, len(self.usable), 1)
            return (
                features
                if modes is None
                else GuidedSampler(ModeEvidence(modes, model, singles), model, features)
            )
        if modes is not None:
            return SetSampler(ModeEvidence(modes, model, self.sets), model, self.usable)
        evidence = GaussianEvidence(Whitened(self.problem, model.background), model, self.sets)
        return SetSampler(evidence, model, self.usable)

    def weigh_background(self, model: Model, start: Start, meter: Meter) -> tuple[Model, FeatureSampler]:
        """The model with its background or without, as the evidence has it, and its sampler of features."""
        full, without = self.features(model), replace(model, background=0.0)
        # The pilots have a seed of their own, so that the model does not depend on the user's.
        draws_with = pilot(full, start, np.random.default_rng(0), meter)
        try:
            bare = self.features(without)
            draws_without = pilot(bare, start, np.random.default_rng(0), meter)
        except TooLargeError:
            return model, full

        def gain(draw: Start) -> float:
            return full.log_likelihood(draw) - bare.log_likelihood(draw)

        is_needed = log_bayes_factor(gain, draws_with, draws_without) >= PRICE_OF_TUNING
        return (model, full) if is_needed else (without, bare)


def _problem_of(fit: Fit) -> Problem:
    problem = fit.estimate.problem
    if problem.design.is_diagonal:
        raise InputError("inclusion() needs a design matrix, so it does not apply to a fit from fit_grid.")
    if isinstance(problem.design, IterativeDesign):
        if problem.design.shape[0] > _MOST_ROWS_AFTER_CG:
            raise TooLargeError(
                f'After a fit by conjugate gradients (form="cg"), inclusion() takes at most '
                f"{_MOST_ROWS_AFTER_CG:,} rows, and X has {problem.design.shape[0]:,}. "
                'Fit with form="direct", on fewer features if need be.'
            )
        return replace(problem, design=problem.design.inner)
    return problem


def _sets_of(fit: Fit) -> FeatureSets | None:
    from structdca.constraints.blocks import BlockOrder

    structure = fit.structure
    if structure is None:
        return None
    if structure.ordered or not isinstance(structure.constraint, BlockOrder | None):
        raise InputError(
            "inclusion() selects features, groups or sets, and cannot follow an order or a custom structure: "
            f'this fit has {structure.description}. Fit with no structure, Groups or Overlap(rule="union").'
        )
    return structure.sets
