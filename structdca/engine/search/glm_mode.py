"""One selection under the sparse prior: its mode, its variances, and its Laplace objective.

The `effect` is the predictor less that of the unpenalised columns alone.
"""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from structdca.engine.covariance.reweighted import Gram
from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import Design
from structdca.engine.laplace import Laplace
from structdca.engine.model.anderson import Anderson
from structdca.engine.model.mode import Height, Position, Step, backtrack, find_mode, move_between
from structdca.engine.model.problem import Settings

_MOST_STEPS = 300
# With counts in the millions, rounding can keep the gain from falling further than this.
ROUNDING = 1e-4
# Steps with no new low in the gain, before that is blamed on rounding. The mixer refills thrice in them.
_PATIENCE = 15
# A Newton step that must be cut this short is rounding.
_SHORTEST = 1e-3
# A candidate that the data determine less than this, and whose variance is still falling, is on its way to 0.
_VANISHED = 0.05


@dataclass(frozen=True, eq=False)
class Selection:
    """Some candidates, with `sizes` adjacent columns each, and their variances above the background."""

    names: np.ndarray
    sizes: np.ndarray
    columns: np.ndarray
    slabs: np.ndarray
    coefficients: np.ndarray

    def __len__(self) -> int:
        return len(self.names)

    @property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def totals(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def only(self, kept: np.ndarray) -> Selection:
        wide = np.repeat(kept, self.sizes)
        return Selection(
            self.names[kept],
            self.sizes[kept],
            self.columns[:, wide],
            self.slabs[kept],
            self.coefficients[wide],
        )

    def plus(self, other: Selection) -> Selection:
        return Selection(
            *(np.hstack(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True))
        )


@dataclass(frozen=True, eq=False)
class State:
    """The background's part of the predictor is `shared` = X Xᵀ `dual`. A variance of 0 leaves it out.

    `gain` is what one more step of the mode and the variances would bring.
    """

    chosen: Selection
    background_variance: float
    fixed: np.ndarray
    dual: np.ndarray
    shared: np.ndarray
    objective: float = np.inf
    gain: float = np.inf

    @property
    def position(self) -> Position:
        return self.chosen.coefficients, self.fixed, self.dual, self.shared

    def at(self, coefficients: np.ndarray, fixed: np.ndarray, dual: np.ndarray, shared: np.ndarray) -> State:
        return State(
            replace(self.chosen, coefficients=coefficients), self.background_variance, fixed, dual, shared
        )

    def penalty(self) -> float:
        prior = self.chosen.totals(self.chosen.coefficients**2) @ (1 / self.chosen.slabs)
        prior += self.dual @ self.shared / self.background_variance if self.background_variance else 0.0
        return float(prior) / 2


class GlmPosterior:
    """`design` is standardised but not weighted."""

    def __init__(self, laplace: Laplace, design: Design, predictor: np.ndarray, settings: Settings) -> None:
        self.laplace, self.data, self.basis = laplace, laplace.data, laplace.basis
        self.null_predictor, self.settings = predictor, settings
        self.design, self.gram = design, Gram(design, self.data.iterative)

    def under(self, laplace: Laplace) -> GlmPosterior:
        """The same, with the family's own parameters changed."""
        twin = copy(self)
        twin.laplace = laplace
        return twin

    def state(self, chosen: Selection, background_variance: float) -> State:
        zeros = np.zeros(len(self.basis))
        return State(chosen, background_variance, np.zeros(self.basis.shape[1]), zeros, zeros)

    def effect(self, state: State) -> np.ndarray:
        return self.basis @ state.fixed + state.chosen.columns @ state.chosen.coefficients + state.shared

    def predictor(self, effect: np.ndarray) -> np.ndarray:
        return self.null_predictor + effect

    def _height_beside(self, state: State) -> Height:
        """The negative log posterior at any position, with the variances of `state`."""

        def height(*position: np.ndarray) -> float:
            moved = state.at(*position)
            return self.laplace.misfit(self.predictor(self.effect(moved))) + moved.penalty()

        return height

    def mode(self, state: State, tolerance: float) -> State:
        """The mode with the variances held."""

        def newton(*position: np.ndarray) -> Step[None]:
            here = state.at(*position)
            local = Approximation(self, here, self.effect(here))
            move = state.at(*move_between(position, local.target()))
            gain = float(np.sum(local.curvature.times(self.effect(move)) ** 2)) / 2 + move.penalty()
            return Step(move.position, gain, None)

        return state.at(*find_mode(self._height_beside(state), newton, state.position, tolerance).polished)

    def settle(self, state: State, tolerance: float, near: State | None = None, bar: float = np.inf) -> State:
        """Find variances that are best for the Gaussian approximation at their own mode.

        The first approximation is taken at `near`. Gives up once the objective is clearly not under `bar`.
        """
        mixer, effect = Anderson(), self.effect(near or state)
        least = (np.inf, 0)
        for turn in range(_MOST_STEPS):
            local = Approximation(self, state, effect)
            before, falling = state.chosen.slabs, local.refit_slabs()
            state, target = replace(state, chosen=replace(state.chosen, slabs=local.slabs)), local.target()
            height, start = self._height_beside(state), state.position
            moved, lower, length = backtrack(height, start, move_between(start, target), height(*start))
            state, change = state.at(*moved), self.effect(state.at(*target)) - effect
            slab_steps = np.log(local.slabs / before) * np.sqrt(local.determined / 2)
            residual = np.hstack([local.curvature.times(change), slab_steps])
            gain = float(residual @ residual) / 2
            objective = lower + local.log_det / 2 + self.laplace.constant
            vanished = falling & (local.determined < _VANISHED)
            hopeless = turn > 0 and gain < 0.5 and objective - 0.5 - 15 * np.sqrt(gain) > bar
            found = replace(state, objective=objective, gain=gain)
            least = min(least, (gain, turn))
            stalled = (gain <= ROUNDING or length < _SHORTEST) and turn > least[1] + _PATIENCE
            settled = (gain <= tolerance or stalled) and (turn > 0 or near is None)
            if (hopeless or settled) and not vanished.any():
                break
            if vanished.any():
                effect, mixer = self.effect(state), Anderson()
                state = replace(state, chosen=state.chosen.only(~vanished))
            else:
                # With no slabs to fit, Newton's method needs no help.
                state = self._mix(mixer, state, residual) if len(state.chosen) else state
                effect = self.effect(state)
        return found

    def with_background(self, state: State, background_variance: float) -> State:
        if background_variance:
            return replace(state, background_variance=background_variance)
        return replace(state, background_variance=0.0, dual=0 * state.dual, shared=0 * state.shared)

    def _mix(self, mixer: Anderson, state: State, residual: np.ndarray) -> State:
        parts = [np.log(state.chosen.slabs), *state.position]
        edges = np.cumsum([len(part) for part in parts[:-1]])
        logs, *position = np.split(mixer.mix(np.hstack(parts), residual), edges)
        if np.abs(logs - parts[0]).max(initial=0) > 1.5:
            return state
        return replace(state, chosen=replace(state.chosen, slabs=np.exp(logs))).at(*position)


class Approximation:
    """The Gaussian approximation at one predictor. The unpenalised columns come first in its posterior."""

    def __init__(self, model: GlmPosterior, state: State, effect: np.ndarray) -> None:
        self.model, self.state, self.chosen, self.n_fixed = model, state, state.chosen, len(state.fixed)
        self.predictor = model.predictor(effect)
        self.curvature, self.pull = model.laplace.root_and_pull(self.predictor)
        self.background = model.gram.background(state.background_variance, self.curvature)
        block = self.curvature.times(np.column_stack([model.basis, state.chosen.columns, effect]))
        block[:, -1] += self.pull
        self._solved = self.background.solve(state.background_variance, block)
        self._log_det = self.background.log_det(state.background_variance)
        products = block.T @ self._solved
        self._cross, self._score = products[:-1, :-1], products[:-1, -1]
        self._set_slabs(state.chosen.slabs)

    def _set_slabs(self, slabs: np.ndarray) -> None:
        variances, own = np.repeat(slabs, self.chosen.sizes), slice(self.n_fixed, None)
        precisions = np.hstack([np.zeros(self.n_fixed), 1 / variances])
        self.root, log_det = HOST.whitener(self._cross.copy(), precisions)
        self.slabs, self.log_det = slabs, self._log_det + log_det + float(np.log(variances).sum())
        self.mean = self.root.T @ (self.root @ self._score)
        self.determined = np.maximum(
            self.chosen.totals(1 - (self.root[:, own] ** 2).sum(axis=0) / variances), 1e-12
        )

    def refit_slabs(self) -> np.ndarray:
        """Take a few of MacKay's steps, and say which variances fell."""
        before = self.slabs
        # Beside a large factorisation they cost nothing, and each one taken here can spare another.
        count = 6 if self.state.background_variance and len(self.pull) > 10 * max(len(self.mean), 30) else 2
        for _ in range(count if len(before) else 0):
            slabs = self.chosen.totals(self.mean[self.n_fixed :] ** 2) / self.determined
            highest = self.model.settings.max_variance - max(
                self.state.background_variance, self.model.settings.background_variance
            )
            # After an overshoot a strong candidate looks idle, so its variance may fall only slowly.
            self._set_slabs(np.minimum(np.clip(slabs, self.slabs / 2, self.slabs * 30), highest))
        return self.slabs < before

    @cached_property
    def residual(self) -> np.ndarray:
        """R C⁻¹ y, whose product with a column is that column's score Q."""
        return self.curvature.transposed_times(self._solved[:, -1] - self._solved[:, :-1] @ self.mean)

    @cached_property
    def update(self) -> np.ndarray:
        """F, where R C⁻¹ R = R C₀⁻¹ R − F Fᵀ."""
        return self.curvature.transposed_times(self._solved[:, :-1] @ self.root.T)

    def solve(self, block: np.ndarray) -> np.ndarray:
        """R C⁻¹ R @ block."""
        solved = self.background.solve(self.state.background_variance, self.curvature.times(block))
        return self.curvature.transposed_times(solved) - self.update @ (self.update.T @ block)

    def predictor_moves(self, shifts: np.ndarray) -> np.ndarray:
        """The change of the predictor, the background's answer included, for shifts of the whitened mean."""
        moves = np.hstack([self.model.basis, self.chosen.columns]) @ (self.root.T @ shifts)
        if self.state.background_variance:
            moves -= self.state.background_variance * self.model.gram.times(self.update @ shifts)
        return moves

    def target(self) -> Position:
        """Where Newton's method leads."""
        state, variance = self.state, self.state.background_variance
        dual = variance * self.residual if variance else state.dual
        shared = self.model.gram.times(dual) if variance else state.shared
        return self.mean[self.n_fixed :], self.mean[: self.n_fixed], dual, shared
