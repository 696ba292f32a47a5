"""In a stacked fit, the posterior and the test of each feature's adjacent columns together.

A single column's figures depend on how the classes were contrasted. A feature's whole block does not.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.choose import ready_to_factor
from structdca.engine.covariance.factored import is_negligible
from structdca.engine.covariance.whitened import WhitenedColumns
from structdca.engine.designs.base import blocks
from structdca.engine.estimate.explanations import Explanation
from structdca.engine.glm_tests import follow, testing_point
from structdca.engine.inference import least_squares
from structdca.engine.laplace import Laplace, Linearised
from structdca.engine.model.problem import Problem, Statistics
from structdca.engine.posterior.coefficients import Posterior

# Entries of the stacked design that are written out, and columns that conjugate gradients solve for.
_MOST_ENTRIES = 2**27
_MOST_SOLVED = 200


class BlockTests(NamedTuple):
    """On the working scale, with a row or a square for each feature. They are NaN for a constant one."""

    estimate: np.ndarray
    covariance: np.ndarray
    p_values: np.ndarray


class BlockPosterior:
    def __init__(self, posterior: Posterior) -> None:
        self.posterior, self.estimate = posterior, posterior.estimate
        assert self.estimate.likelihood is not None
        self.likelihood, self.width = self.estimate.likelihood, self.estimate.likelihood.width

    @cached_property
    def _laplace(self) -> Laplace | None:
        data = self.estimate.data
        if data is None or not data.design.has_data:
            return None
        return Laplace(data, self.likelihood)

    @cached_property
    def _locals(self) -> list[Linearised | None]:
        laplace = self._laplace
        return [laplace.linearise(part.predictor) if laplace else None for part in self.posterior.parts]

    @cached_property
    def _informations(self) -> list[np.ndarray]:
        """For each explanation, at its own mode, each feature's block of S = XᵀC⁻¹X."""
        return [
            _information(
                local.problem if local else self.estimate.problem, part.statistics, self._shape(part)
            )
            for part, local in zip(self.posterior.parts, self._locals, strict=True)
        ]

    def _shape(self, part: Explanation) -> np.ndarray:
        """The curvature of a typical row, with a trace of 1."""
        root = self.likelihood.linearise(self.estimate.response, part.predictor, self.estimate.row_weights)[0]
        rooted = root.times(np.tile(np.eye(self.width), (len(self.estimate.response), 1)))
        return rooted.T @ rooted / np.sum(rooted**2)

    @cached_property
    def covariance(self) -> np.ndarray:
        """Of each feature's working coefficients, with the explanations' disagreement."""
        parts, total = self.posterior.parts, np.zeros(self._informations[0].shape)
        means = np.array([part.statistics.mean.reshape(-1, self.width) for part in parts])
        deviations = means - np.tensordot(self.posterior.shares, means, 1)
        for part, information, apart in zip(parts, self._informations, deviations, strict=True):
            variances = part.statistics.variances[:: self.width, None, None]
            within = variances * (np.eye(self.width) - variances * information)
            total += part.share * (within + apart[:, :, None] * apart[:, None])
        return total

    @cached_property
    def tests(self) -> BlockTests:
        """As `wald_tests`, with all of a feature's columns freed together, and its neighbours as fitted."""
        from scipy.special import chdtrc

        part, width, identity = self.posterior.parts[0], self.width, np.eye(self.width)
        usable = self.estimate.problem.usable[::width]
        inverse = np.linalg.pinv(self._informations[0], hermitian=True)
        estimate = np.einsum("jkl,jl->jk", inverse, part.statistics.score.reshape(-1, width))
        covariance = inverse - part.statistics.variances[::width, None, None] * identity
        laplace, local = self._laplace, self._locals[0]
        point = testing_point(laplace, local, part.statistics, part.predictor) if laplace and local else None
        if self.posterior.tests.fixed_estimate is not None and self.estimate.problem.design.has_data:
            problem = point.problem if point else self.estimate.problem
            whole, joint, aliased, _ = least_squares(problem, part.statistics)
            usable = usable & ~aliased[::width]
            own = np.arange(len(whole)).reshape(-1, width)[~aliased[::width]]
            estimate[own[:, 0] // width] = whole[own]
            covariance[own[:, 0] // width] = joint[own[:, :, None], own[:, None]]
        squares = np.einsum("jk,jkl,jl->j", estimate, np.linalg.pinv(covariance, hermitian=True), estimate)
        if laplace and point is local:
            scores = np.sqrt(np.maximum(squares, 0)) * usable
            lengths, widths = follow(
                laplace, laplace.data.design, part.statistics, part.predictor, estimate, scores
            )
            estimate, covariance = estimate * lengths[:, None], covariance * widths[:, None, None] ** 2
            squares *= (lengths / widths) ** 2
        found = BlockTests(estimate, covariance, chdtrc(width, np.maximum(squares, 0)))
        for values in found:
            values[~usable] = np.nan
        return found


def _information(problem: Problem, statistics: Statistics, shape: np.ndarray) -> np.ndarray:
    """Exact for the strongest features that can be afforded. The rest get `shape`, at their own size."""
    width, least = len(shape), float(statistics.variances.min())
    sizes = statistics.information.reshape(-1, width).sum(axis=1)
    result, slabs = sizes[:, None, None] * shape, statistics.variances - least
    if not problem.design.has_data:
        return result
    if not is_negligible(problem.design, least):
        problem = ready_to_factor(problem)
    space, n_rows = WhitenedColumns(problem, least), problem.design.shape[0]
    strengths = (statistics.score**2).reshape(-1, width).sum(axis=1) / np.where(sizes > 0, sizes, np.inf)
    order = np.lexsort((-strengths.astype(np.float32), slabs[::width] == 0))
    order = order[: max((_MOST_ENTRIES // n_rows if space.factored else _MOST_SOLVED) // width, 1)]
    for run in blocks(len(order), n_rows * width):
        columns = (order[run, None] * width + np.arange(width)).ravel()
        held = np.union1d(columns, np.flatnonzero(slabs))
        rows = problem.design.backend.to_host(space.whitened(least, slabs, held)[1])
        rows = rows[np.searchsorted(held, columns)].reshape(len(columns) // width, width, -1)
        result[order[run]] = rows @ rows.transpose(0, 2, 1)
    return result
