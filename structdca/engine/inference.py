"""Estimates, errors and tests that hold whether or not a feature was selected.

Each feature in turn gets a flat prior while the others keep theirs, which is the Wald test of a mixed model.
Where the rows are enough, all get one at once, and the result is that of least squares.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from structdca.engine.covariance.whitened import WhitenedColumns
from structdca.engine.designs.base import Design, blocks
from structdca.engine.model.gains import without_each
from structdca.engine.model.problem import Problem, Statistics
from structdca.engine.prepare import Scaling, is_tall

# A neighbour shares half of a feature's variance or more.
_NEIGHBOURLY = 0.5**0.5
# The closest neighbours are freed with a feature. More would spend the rows on idle columns.
_MOST_NEIGHBOURS = 10
# Each takes a solve, which is far dearer by conjugate gradients.
_MOST_WIDENED = 200
_MOST_WIDENED_BY_CG = 10


@dataclass(frozen=True, eq=False)
class Tests:
    """In the user's units, and NaN for a constant or aliased column. Known noise has infinite `freedom`.

    `fixed_estimate` and `fixed_error` are the unpenalised columns', and None unless all were freed at once.
    """

    estimate: np.ndarray
    error: np.ndarray
    freedom: float
    fixed_estimate: np.ndarray | None = None
    fixed_error: np.ndarray | None = None

    def margins(self, level: float) -> np.ndarray:
        from scipy.special import stdtrit

        return self.error * stdtrit(min(self.freedom, 1e12), (1 + level) / 2)

    @cached_property
    def p_values(self) -> np.ndarray:
        from scipy.special import stdtr

        with np.errstate(divide="ignore", invalid="ignore"):
            ratios = np.where(self.estimate == 0, 0.0, np.abs(self.estimate) / self.error)
        return 2 * stdtr(min(self.freedom, 1e12), -ratios)


def q_values(p_values: np.ndarray) -> np.ndarray:
    """Benjamini and Hochberg's, over the values that are not NaN."""
    order = np.argsort(p_values)[: np.count_nonzero(~np.isnan(p_values))]
    found = np.full(len(p_values), np.nan)
    found[order] = np.minimum.accumulate((p_values[order] * len(order) / np.arange(1, len(order) + 1))[::-1])[
        ::-1
    ]
    return found


def wald_tests(
    problem: Problem, scaling: Scaling, statistics: Statistics, n_samples: float, may_free_all: bool = True
) -> Tests:
    design, known, usable = problem.design, problem.noise.known, problem.usable
    freedom = n_samples - len(scaling.fixed_root)
    information, score, misfit = without_each(statistics)
    variance = np.divide(1, information, out=np.full(len(score), np.nan), where=usable & (information > 0))
    estimate = score * variance
    noise = known or np.maximum(misfit - score * estimate, 0) / max(freedom - 1, 1)
    fixed: tuple[np.ndarray, ...] = ()
    if design.is_diagonal or not design.has_data:
        variance *= noise
        freedom -= 1
    elif may_free_all and is_tall(n_samples, int(usable.sum())) and not design.estimated:
        whole, covariance, aliased, rank = least_squares(problem, statistics)
        residual, freedom = problem.response - design.matmul(whole), freedom - rank
        own_noise = known or (residual @ residual + problem.leftover) / max(freedom, 1)
        estimate = np.where(aliased, np.nan, whole)
        variance = np.where(aliased, np.nan, covariance.diagonal() * own_noise)
        loadings = scaling.loadings * scaling.column_factors
        own_variance = (scaling.fixed_root**2).sum(axis=1) + ((loadings @ covariance) * loadings).sum(axis=1)
        fixed_estimate = scaling.fixed_coefficients(scaling.coefficients(whole))
        fixed = fixed_estimate, np.sqrt(own_variance * own_noise) * scaling.response_scale
    else:
        _free_neighbours(problem, statistics, estimate, variance, np.broadcast_to(noise, len(score)))
        variance *= noise
        freedom -= 1
    freedom = max(freedom, 1) if known is None else np.inf
    return Tests(scaling.coefficients(estimate), scaling.coefficients(np.sqrt(variance)), freedom, *fixed)


def least_squares(problem: Problem, statistics: Statistics) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The coefficients, (XᵀX)⁻¹, which features are left out as combinations of others, and the rank.

    Those are the last that will do, as in R's `lm`, but the unselected go before any that is selected.
    """
    design, backend = problem.design, problem.design.backend
    scales = 1 / np.sqrt(np.where(problem.usable, design.squares, np.inf))
    values, vectors = np.linalg.eigh(backend.to_host(design.cross()) * scales * scales[:, None])
    kept = values > 1e-11 * values[-1]
    root, null = vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]
    aliased, is_selected = np.zeros(len(kept), bool), statistics.variances > statistics.variances.min()
    for j in np.lexsort((-np.arange(len(kept)), is_selected)) if null.size else ():
        if (size := null[j] @ null[j]) > 1e-8:
            # Move along the null space until this coefficient is 0.
            direction, aliased[j] = null @ null[j] / size, True
            root, null = root - np.outer(direction, root[j]), null - np.outer(direction, null[j])
    root *= scales[:, None]
    return root @ (design.rmatmul(problem.response) @ root), root @ root.T, aliased, int(kept.sum())


def correlated_with(design: Design, features: np.ndarray, threshold: float) -> list[np.ndarray]:
    """For each feature, the others whose correlation with it reaches `threshold`, closest first."""
    if design.is_diagonal or not design.has_data:
        return [np.empty(0, int) for _ in features]
    norms, found = np.sqrt(np.where(design.squares > 0, design.squares, np.inf)), []
    for run in blocks(len(features), design.shape[1]):
        for feature, products in zip(features[run], design.cross_rows(features[run])[0], strict=True):
            closeness = np.abs(products) / (norms * norms[feature])
            near = np.flatnonzero(closeness >= threshold)
            near = near[np.argsort(-closeness[near].round(9), kind="stable")]
            found.append(near[near != feature])
    return found


def _free_neighbours(
    problem: Problem, statistics: Statistics, estimate: np.ndarray, variance: np.ndarray, noise: np.ndarray
) -> None:
    """A notable feature may be showing a close neighbour's effect, so let those be as large as its own."""
    design, least = problem.design, float(statistics.variances.min())
    with np.errstate(divide="ignore", invalid="ignore"):
        squares = np.nan_to_num(estimate**2 / (variance * noise), posinf=1e30)
    # Notable is what the Benjamini-Hochberg rule would call at 0.2 or so, by the normal tail's leading term.
    order = np.argsort(-squares.clip(max=1e30).astype(np.float32), kind="stable")
    order = order[: _MOST_WIDENED_BY_CG if design.estimated else _MOST_WIDENED]
    tails = np.exp(-squares[order] / 2) / np.sqrt(1 + np.pi / 2 * squares[order])
    called = np.flatnonzero(tails * len(squares) <= 0.2 * np.arange(1, len(order) + 1))
    notable = order[: called.max(initial=-1) + 1]
    circles = [near[:_MOST_NEIGHBOURS] for near in correlated_with(design, notable, _NEIGHBOURLY)]
    pairs = [(j, near) for j, near in zip(notable, circles, strict=True) if len(near)]
    if not pairs:
        return
    slabs = statistics.variances - least
    involved = np.unique(np.hstack([np.flatnonzero(slabs), *(np.append(near, j) for j, near in pairs)]))
    whitening, whitened = WhitenedColumns(problem, least).whitened(least, slabs, involved)
    rows = design.backend.to_host(whitened)
    for j, near in pairs:
        own, others = rows[np.searchsorted(involved, j)], rows[np.searchsorted(involved, near)]
        wanted = estimate[j] ** 2 / max(noise[j], 1e-12) * design.squares[j] / design.squares[near]
        others = others * np.sqrt(np.maximum(wanted - statistics.variances[near], 0))[:, None]
        weights = np.linalg.solve(others @ others.T + np.eye(len(near)), others @ own)
        left = own - weights @ others
        before, after = own @ own, left @ left + weights @ weights
        estimate[j] = left @ whitening.residual / after
        variance[j] += 1 / after - 1 / before
