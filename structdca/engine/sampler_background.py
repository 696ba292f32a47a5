"""Whether the data call for a background once the selection is averaged over.

A fit learns its background beside one selection. Among strongly correlated columns that background can
stand in for an effect that no single column carries convincingly, and so hide the effect from the chains.
"""

from __future__ import annotations

import numpy as np
from scipy.sparse import csr_array

from structdca.engine.background import FactoredBackground
from structdca.engine.problem import Problem
from structdca.engine.structure import FeatureSets

_MOST_DRAWS = 32
_SHARES = (1.0, 1 / 4, 1 / 16)
# The log Bayes factor that a background must earn.
_PRICE = 3.0
# A background that adds less than this to the trace of the covariance changes nothing.
_NEGLIGIBLE = 0.01


def is_negligible(problem: Problem, floor: float) -> bool:
    return bool(floor * problem.design.squares.sum() < _NEGLIGIBLE)


def _loss(problem: Problem, columns: np.ndarray, response: np.ndarray, log_det: float) -> float:
    """The loss of a whitened response whose covariance is I + columns columnsᵀ."""
    by_rows = columns.shape[1] > columns.shape[0]
    matrix = columns @ columns.T if by_rows else columns.T @ columns
    matrix.flat[:: len(matrix) + 1] += 1
    border = response if by_rows else response @ columns
    solved = border @ np.linalg.solve(matrix, border)
    misfit = solved if by_rows else max(response @ response - solved, 0.0)
    return problem.noise.loss(log_det + np.linalg.slogdet(matrix)[1], misfit + problem.leftover)


def wants_background(
    problem: Problem, floor: float, draws: csr_array, slabs: np.ndarray, sets: FeatureSets | None
) -> bool:
    """From draws with no background: the mean likelihood ratio estimates the Bayes factor for having one."""
    variances = draws[:: -(-draws.shape[0] // _MOST_DRAWS)]
    variances = csr_array((slabs[variances.data - 1], variances.indices, variances.indptr), variances.shape)
    if sets is not None:
        shape = (len(sets), problem.design.shape[1])
        variances = variances @ csr_array((np.ones(len(sets.members)), sets.members, sets.starts), shape)
    background, features = FactoredBackground(problem, None), np.unique(variances.indices)
    background.focus(features)
    places = np.split(np.searchsorted(features, variances.indices), variances.indptr[1:-1])
    roots = np.split(np.sqrt(variances.data), variances.indptr[1:-1])

    def losses(level: float) -> np.ndarray:
        columns, response, log_det = background.whiten(level, features)
        scaled = (columns[:, own] * root for own, root in zip(places, roots, strict=True))
        return np.array([_loss(problem, block, response, log_det) for block in scaled])

    without = losses(0.0)
    return any(
        np.logaddexp.reduce(without - losses(floor * share)) - np.log(len(without)) > _PRICE
        for share in _SHARES
    )
