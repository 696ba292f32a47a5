"""The background C₀ = I + v R X Xᵀ Rᵀ, as the root R of the curvature changes with the mode."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from structdca.engine.covariance.factored import factor
from structdca.engine.covariance.iterative import IterativeDesign
from structdca.engine.designs.backend import HOST, Matrix
from structdca.engine.designs.base import Design
from structdca.engine.designs.roots import Root, RootedDesign
from structdca.engine.model.problem import Noise, Problem

_BLOCK = 96


class Gram:
    """X Xᵀ. For wide data it is formed once, and a new mode then costs nothing that grows with p."""

    def __init__(self, design: Design, is_iterative: bool) -> None:
        self.design, self.is_iterative = design, is_iterative
        self.is_formed = not is_iterative and design.shape[0] <= design.shape[1]

    @cached_property
    def matrix(self) -> Matrix:
        return self.design.gram()

    def times(self, block: np.ndarray) -> np.ndarray:
        if self.is_formed:
            return self.design.backend.times(self.matrix, block)
        return self.design.matmul(self.design.rmatmul(block))

    def background(self, variance: float, root: Root) -> Reweighted:
        kind = Reweighted if not variance else _ByRows if self.is_formed else _ByForm
        if kind is _ByRows and self.design.backend is HOST:
            kind = _ByRowsLazily
        return kind(self, variance, root)


class Reweighted:
    """C₀ at one mode. This one has no background, so it is I."""

    log_det = 0.0

    def __init__(self, gram: Gram, variance: float, root: Root) -> None:
        self.gram, self.design, self.variance, self.root = gram, gram.design, variance, root

    def solve(self, block: np.ndarray) -> np.ndarray:
        """C₀⁻¹ @ block."""
        return block

    def information(self) -> np.ndarray:
        """The diagonal of Xᵀ Rᵀ C₀⁻¹ R X."""
        return self.root.column_squares(self.design)


class _ByRows(Reweighted):
    def __init__(self, gram: Gram, variance: float, root: Root) -> None:
        super().__init__(gram, variance, root)
        self.backend = self.design.backend
        matrix = root.around(gram.matrix, self.backend)
        matrix *= variance
        self.whitener, self.log_det = self.backend.whitener(matrix, 1.0)

    def solve(self, block: np.ndarray) -> np.ndarray:
        return self.backend.times(self.whitener.T, self.backend.times(self.whitener, block))

    def information(self) -> np.ndarray:
        return RootedDesign(self.design, self.root).quadratic_diagonal(self.whitener.T @ self.whitener)


class _ByRowsLazily(Reweighted):
    """A step to a mode needs a few solves, which cost far less than the inverse of a large factor."""

    def __init__(self, gram: Gram, variance: float, root: Root) -> None:
        super().__init__(gram, variance, root)
        matrix = root.around(gram.matrix, HOST)
        matrix *= variance
        matrix.flat[:: len(matrix) + 1] += 1
        # A blocked factorisation in place, which keeps the inverse of each diagonal block.
        self.runs, self.lower = [slice(at, at + _BLOCK) for at in range(0, len(matrix), _BLOCK)], matrix
        for run in self.runs:
            panel = matrix[run.start :, run]
            panel -= matrix[run.start :, : run.start] @ matrix[run, : run.start].T
            panel[:_BLOCK], log_det = HOST.whitener(panel[:_BLOCK].copy(), 0.0)
            panel[_BLOCK:] = panel[_BLOCK:] @ panel[:_BLOCK].T
            self.log_det += log_det

    def _whiten(self, block: np.ndarray) -> np.ndarray:
        block, lower = block.copy(), self.lower
        for run in self.runs:
            block[run] = lower[run, run] @ (block[run] - lower[run, : run.start] @ block[: run.start])
        return block

    def solve(self, block: np.ndarray) -> np.ndarray:
        block, lower = self._whiten(block), self.lower
        for run in reversed(self.runs):
            block[run] = lower[run, run].T @ (block[run] - lower[run.stop :, run].T @ block[run.stop :])
        return block

    def information(self) -> np.ndarray:
        whitener = self._whiten(np.eye(len(self.lower)))
        return RootedDesign(self.design, self.root).quadratic_diagonal(whitener.T @ whitener)


class _ByForm(Reweighted):
    """For tall data and conjugate gradients."""

    def __init__(self, gram: Gram, variance: float, root: Root) -> None:
        super().__init__(gram, variance, root)
        n_rows, n_features = self.design.shape
        rooted = RootedDesign(self.design, root)
        self.rooted = IterativeDesign(rooted) if gram.is_iterative else rooted
        problem = Problem(self.rooted, np.zeros(n_rows), Noise(0, 0, 1.0))
        self.form = factor(problem, np.full(n_features, variance))
        self.log_det = self.form.log_det

    def solve(self, block: np.ndarray) -> np.ndarray:
        return block - self.rooted.matmul(self.form.covariance_times(self.rooted.rmatmul(block)))

    def information(self) -> np.ndarray:
        return self.form.statistics().information
