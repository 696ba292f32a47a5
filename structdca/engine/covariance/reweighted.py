"""The background C₀ = I + v R X Xᵀ Rᵀ, as the root R of the curvature changes with the mode."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from structdca.engine.covariance.background import Background, NoBackground
from structdca.engine.covariance.iterative import IterativeDesign
from structdca.engine.designs.backend import Matrix
from structdca.engine.designs.base import Design
from structdca.engine.designs.roots import Root, RootedDesign
from structdca.engine.model.problem import UNIT_NOISE, Problem

# Narrow enough that inverting the diagonal blocks is nearly free, and wide enough for BLAS.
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

    def background(self, variance: float, root: Root) -> Background:
        """The background of R X."""
        design: Design = RootedDesign(self.design, root)
        if variance and self.is_iterative:
            design = IterativeDesign(design)
        problem = Problem(design, np.zeros(design.shape[0]), UNIT_NOISE)
        if variance and self.is_formed:
            return ReweightedBackground(problem, variance, root.around(self.matrix, design.backend))
        return Background(problem, variance) if variance else NoBackground(problem)


class ReweightedBackground(Background):
    """For one variance. A step to a mode needs a few solves, which cost far less than a factor's inverse."""

    def __init__(self, problem: Problem, variance: float, gram: Matrix) -> None:
        super().__init__(problem, variance)
        self.backend, self._log_det = problem.design.backend, 0.0
        # Each block would cost a GPU a round trip.
        size = _BLOCK if self.backend.xp is np else len(gram)
        self._runs, self._lower = [slice(at, at + size) for at in range(0, len(gram), size)], gram
        gram *= variance
        # A blocked factorisation in place, which keeps the inverse of each diagonal block.
        for run in self._runs:
            strip = gram[run.start :, run]
            if run.start:
                strip -= gram[run.start :, : run.start] @ gram[run, : run.start].T
            strip[:size], log_det = self.backend.whitener(strip[:size].copy(), 1.0)
            if run.stop < len(gram):
                strip[size:] = strip[size:] @ strip[:size].T
            self._log_det += log_det

    def _whiten(self, block: Matrix) -> Matrix:
        for run in self._runs:
            if run.start:
                block[run] -= self._lower[run, : run.start] @ block[: run.start]
            block[run] = self._lower[run, run] @ block[run]
        return block

    def solve(self, background_variance: float, block: np.ndarray) -> np.ndarray:
        solved = self._whiten(self.backend.to_device(block).copy())
        for run in reversed(self._runs):
            if run.stop < len(solved):
                solved[run] -= self._lower[run.stop :, run].T @ solved[run.stop :]
            solved[run] = self._lower[run, run].T @ solved[run]
        return self.backend.to_host(solved)

    def log_det(self, background_variance: float) -> float:
        return self._log_det

    def information(self, background_variance: float) -> np.ndarray:
        identity, index = self.backend.xp.zeros(self._lower.shape), self.backend.xp.arange(len(self._lower))
        identity[index, index] = 1.0
        whitener = self._whiten(identity)
        return self.problem.design.quadratic_diagonal(whitener.T @ whitener)
