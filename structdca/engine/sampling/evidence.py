"""The marginal likelihood of one selection: in closed form, or by Laplace's method at its own mode."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.linalg.lapack import dposv

from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import narrowed
from structdca.engine.designs.roots import Root
from structdca.engine.laplace import Laplace
from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.gains import best_gains, terms_of
from structdca.engine.model.likelihoods import Likelihood
from structdca.engine.model.mode import Step, find_mode
from structdca.engine.model.problem import UNIT_NOISE
from structdca.engine.prepare import Data
from structdca.engine.sampling.prior import CACHE_BYTES, PYTHON_CALL, SLOW_OPERATION, Model, Whitened

# The included sets as (set, slab index), in order.
State = tuple[tuple[int, int], ...]

# With this much left to gain, a log determinant is within about 0.01 of that at the mode.
_TOLERANCE = 1e-4


class Evidence(Protocol):
    def __call__(self, state: State) -> float: ...

    def work(self, size: int) -> float:
        """The rough count of multiplications for a selection of this size."""


def _root_of(source: Whitened | ModeEvidence, features: np.ndarray) -> np.ndarray:
    root = np.empty((source.n_rows, 0))
    for first in range(0, len(features), 4 * source.n_rows):
        root = narrowed(np.hstack([root, source.columns(features[first : first + 4 * source.n_rows])]))
    return root


def _roots(source: Whitened | ModeEvidence, sets: FeatureSets) -> Callable[[int], np.ndarray]:
    """For each set, a narrow R such that R Rᵀ is its columns' X Xᵀ."""
    widest = min(int(sets.sizes.max()), source.n_rows)
    remembering = lru_cache(max(CACHE_BYTES // (16 * source.n_rows * widest), 2))
    return remembering(lambda candidate: _root_of(source, sets[candidate]))


class GaussianEvidence:
    def __init__(self, data: Whitened, model: Model, sets: FeatureSets) -> None:
        self.data, self.slabs, self.sets = data, model.slabs, sets
        self._cross, self._root = data.cross(), _roots(data, sets)
        remembering = lru_cache(max(CACHE_BYTES // (16 * data.n_rows**2), 2))
        self._gram = remembering(lambda candidate: self._root(candidate) @ self._root(candidate).T)

    def work(self, size: int) -> float:
        width = min((size + 1) * float(self.sets.sizes.mean()), self.data.n_rows)
        return 50 * PYTHON_CALL + width**2 * (width + self.data.n_rows) / 4

    def __call__(self, state: State) -> float:
        data, slabs = self.data, self.slabs
        if not state:
            return -data.noise.loss(data.log_det, data.misfit)
        members = [self.sets[candidate] for candidate, _ in state]
        by_rows = sum(map(len, members)) > data.n_rows
        if by_rows:
            matrix = sum(slabs[slab_index] * self._gram(candidate) for candidate, slab_index in state)
            border = data.response
        else:
            features = np.concatenate(members)
            roots = np.repeat(np.sqrt([slabs[index] for _, index in state]), list(map(len, members)))
            if self._cross is None:
                columns = np.hstack([self._root(candidate) for candidate, _ in state])
                cross = columns.T @ columns
            else:
                cross = self._cross[features[:, None], features]
            matrix, border = cross * roots * roots[:, None], data.score[features] * roots
        solved, log_det = _solve(np.asarray(matrix), np.ones(len(border)), border)
        form = float(solved @ border)
        misfit = form + data.leftover if by_rows else max(data.misfit - form, 0.0)
        return -data.noise.loss(data.log_det + log_det, misfit)


def _solve(matrix: np.ndarray, shift: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, float]:
    """The solution and log determinant of `matrix` + diag(`shift`). It overwrites the matrix."""
    if not len(vector):
        return vector, 0.0
    matrix.flat[:: len(vector) + 1] += shift
    factor, solved, failed = dposv(matrix.T, vector, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The matrix is not positive definite.")
    return solved, 2 * float(np.log(factor.diagonal()).sum())


class _Approximation(NamedTuple):
    """The likelihood as linearised at a mode, the columns under its root, and their posterior's volume."""

    root: Root
    pull: np.ndarray
    columns: np.ndarray
    precisions: np.ndarray
    log_det: float


class Modes:
    """Finds the mode of any likelihood for a few columns. `data` has X on the working scale, unweighted.

    Each search starts at `predictor`, so that no result depends on the path of a chain.
    """

    def __init__(self, data: Data, likelihood: Likelihood, predictor: np.ndarray) -> None:
        self.laplace, self.design = Laplace(data, likelihood), data.design
        root, pull = self.laplace.root_and_pull(predictor)
        self._first = root, root.times(predictor - data.offset) + pull

    def find(self, penalised: np.ndarray) -> tuple[float, _Approximation]:
        """Laplace's log evidence for these columns, whose coefficients are standard normal."""
        laplace, offset = self.laplace, self.laplace.data.offset
        columns = np.hstack([laplace.basis, penalised])
        precisions = np.ones(columns.shape[1])
        precisions[: laplace.basis.shape[1]] = 0

        def height(mean: np.ndarray) -> float:
            return laplace.misfit(offset + columns @ mean) + float(precisions @ mean**2) / 2

        def newton(mean: np.ndarray) -> Step[_Approximation]:
            root, pull = laplace.root_and_pull(offset + columns @ mean)
            weighted = root.times(columns)
            slope = pull @ weighted - precisions * mean
            move, log_det = _solve(weighted.T @ weighted, precisions, slope)
            return Step(
                (move,), float(move @ slope) / 2, _Approximation(root, pull, weighted, precisions, log_det)
            )

        root, response = self._first
        weighted = root.times(columns)
        start = _solve(weighted.T @ weighted, precisions, response @ weighted)[0]
        mode = find_mode(height, newton, (start,), _TOLERANCE)
        return -mode.height - mode.step.kept.log_det / 2 - laplace.constant, mode.step.kept

    def null_information(self) -> np.ndarray:
        """Each column's information where nothing is included."""
        return self.design.column_squares(self.find(np.empty((self.design.shape[0], 0)))[1].root.diagonal)


def step_cost(n_rows: int, width: float) -> float:
    """The multiplications in a step of `Modes.find` with this many columns."""
    return n_rows * min(width, n_rows) ** 2


class ModeEvidence:
    def __init__(self, modes: Modes, model: Model, sets: FeatureSets) -> None:
        self.modes, self.slabs, self._set_size = modes, model.slabs, float(sets.sizes.mean())
        self.columns, self.n_rows = modes.design.columns, modes.design.shape[0]
        self._root = _roots(self, sets)
        shared = np.flatnonzero(modes.design.squares * model.background)
        self._background = np.sqrt(model.background) * _root_of(self, shared)

    def work(self, size: int) -> float:
        width = self._background.shape[1] + (size + 1) * self._set_size
        return 300 * PYTHON_CALL + 20 * SLOW_OPERATION * self.n_rows + 4 * step_cost(self.n_rows, width)

    def _mode(self, state: State) -> tuple[float, _Approximation]:
        parts = [self._root(candidate) * np.sqrt(self.slabs[index]) for candidate, index in state]
        return self.modes.find(narrowed(np.hstack([self._background, *parts])))

    def __call__(self, state: State) -> float:
        return self._mode(state)[0]

    def rough_gains(self, state: State, slab: float) -> np.ndarray:
        """What each feature would add to a selection, by a score test at that selection's mode."""
        (root, pull, columns, precisions, _), design = self._mode(state)[1], self.modes.design
        explained = columns @ HOST.whitener(columns.T @ columns, precisions)[0].T if columns.size else columns
        products = design.rmatmul(root.transposed_times(np.column_stack([pull, explained])))
        left = np.maximum(design.column_squares(root.diagonal) - (products[:, 1:] ** 2).sum(axis=1), 0)
        zeros = np.zeros(len(left))
        return best_gains(left, products[:, 0].copy(), zeros, zeros, terms_of(UNIT_NOISE, slab, slab))
