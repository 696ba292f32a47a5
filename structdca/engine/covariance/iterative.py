"""The matrix-free form: no n × n or p × p matrix, only products with X.

C is split into a bulk, solved by conjugate gradients, and a few strong features with an exact posterior.
The bulk's log-determinant, and S for the features that were never solved for, come from seeded probes.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from structdca.engine.covariance import krylov
from structdca.engine.covariance.factored import Form, form_for, posterior_variances
from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import Design, scale_rows
from structdca.engine.designs.operator import ProductDesign
from structdca.engine.model.problem import Problem, Statistics
from structdca.runtime.memory import reserve

_SEED = 20_240_607
# Each strong feature takes a solve. Past the first count, only the second are kept out of the bulk.
_MOST_EXACT = 1024
_STRONGEST = 64
ESTIMATED = ("loss", "background precision", "evidence and std_error of unselected features")


class IterativeDesign(ProductDesign):
    """Marks a working design as one to solve by conjugate gradients."""

    def __init__(self, inner: Design) -> None:
        self.inner, self.shape, self.backend = inner, inner.shape, inner.backend
        self.squares, self.estimated = inner.squares, ESTIMATED + inner.estimated

    def matmul(self, block: np.ndarray) -> np.ndarray:
        return self.inner.matmul(block)

    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        return self.inner.rmatmul(block)

    def columns(self, features: np.ndarray) -> np.ndarray:
        return self.inner.columns(features)

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        return self.inner.column_squares(row_weights)

    def to_arrays(self) -> dict[str, Any]:
        return {"kind": "iterative", "inner": self.inner.to_arrays(), "squares": self.squares}

    @cached_property
    def probes(self) -> np.ndarray:
        """Random signs. Every estimate uses the same ones, so the loss is a smooth, repeatable function."""
        count = 16 if self.shape[0] >= 20_000 else 32 if self.shape[0] >= 2000 else 64
        return np.random.default_rng(_SEED).choice([-1.0, 1.0], (self.shape[0], count))

    @cached_property
    def probe_squares(self) -> np.ndarray:
        return self.mean_squares(self.probes)

    def mean_squares(self, block: np.ndarray) -> np.ndarray:
        """The mean square of each row of Xᵀ @ block."""
        products = self.rmatmul(block)
        return np.einsum("ij,ij->i", products, products) / block.shape[1]

    def quadrature(self, variances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Nodes and weights such that the trace of f(X diag(v) Xᵀ) is about weights @ f(nodes)."""
        found = krylov.spectra(self.inner, variances, self.probes, tolerance=1e-6)
        nodes = np.concatenate([spectrum.nodes for spectrum in found])
        return nodes, np.concatenate([spectrum.weights for spectrum in found]) / len(found)

    @cached_property
    def natural_background(self) -> float:
        """The highest background that the sparse prior learns."""
        return np.count_nonzero(self.squares) / self.squares.sum() if self.squares.any() else 1.0

    def background_log_det(self, background_variance: float, learned: bool = False) -> float:
        """log det (I + v XXᵀ). One quadrature serves every lower background too."""
        if background_variance > self.shared.get("quadrature", (0.0,))[0]:
            level = (
                max(background_variance, 1.001 * self.natural_background) if learned else background_variance
            )
            self.shared["quadrature"] = (level, *self.quadrature(np.full(self.shape[1], level)))
        level, nodes, weights = self.shared["quadrature"]
        return float(weights @ np.log1p(background_variance / level * nodes))

    def bulk(self, variances: np.ndarray) -> Bulk:
        """The latest bulk is kept, since a solver often returns to it."""
        bulk = self.shared.get("bulk")
        if bulk is None or not np.array_equal(bulk.variances, variances):
            bulk = self.shared["bulk"] = Bulk(self.inner, variances)
        return bulk


class Bulk:
    """B = I + X diag(v) Xᵀ, and what has been solved with it. `information` is xᵀB⁻¹x, or NaN if unknown."""

    def __init__(self, design: Design, variances: np.ndarray) -> None:
        self.design, self.variances = design, variances
        squares = design.row_squares(variances)
        self._diagonal = np.ones(design.shape[0]) if squares is None else 1 + squares
        self.information = np.full(design.shape[1], np.nan)
        self.whitened_probes: np.ndarray | None = None
        self._kept: tuple[np.ndarray, np.ndarray] = np.empty(0, np.int64), np.empty((design.shape[0], 0))

    def solve(self, block: np.ndarray, tolerance: float = krylov.TOLERANCE) -> np.ndarray:
        return krylov.solve(self.design, self.variances, self._diagonal, block, tolerance)

    def solve_columns(self, features: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """B⁻¹ times the columns of sorted features. Those of the previous call are not solved again."""
        earlier, solutions = self._kept
        known, solved = np.isin(features, earlier), np.empty(columns.shape)
        solved[:, known] = solutions[:, np.searchsorted(earlier, features[known])]
        solved[:, ~known] = self.solve(columns[:, ~known])
        self._kept = features, solved
        return solved

    def learn_information(self, features: np.ndarray) -> None:
        for run in krylov.batches(len(features), self.design):
            columns = self.design.columns(features[run])
            # A quadratic form's error is the square of the solve's.
            self.information[features[run]] = np.einsum("ij,ij->j", columns, self.solve(columns, 1e-6))


class IterativeForm(Form):
    """`strong` is sorted, and only the background's part of their variance stays in the bulk."""

    def __init__(
        self,
        problem: Problem,
        variances: np.ndarray,
        strong: np.ndarray | None = None,
        background_variance: float | None = None,
    ) -> None:
        super().__init__(problem, variances)
        assert isinstance(problem.design, IterativeDesign)
        design = self.design = problem.design
        background_variance = float(variances.min()) if background_variance is None else background_variance
        self.strong = _strong_features(design, variances, background_variance) if strong is None else strong
        count = len(self.strong)
        reserve(32 * design.shape[0] * count, f"Solving for {count:,} features", 'Use prior="sparse".')
        weak = variances.copy()
        weak[self.strong] = background_variance
        self._background_variance, self._slabs = (
            background_variance,
            np.maximum(variances[self.strong] - background_variance, 1e-300),
        )
        self.bulk = design.bulk(weak)

        self._columns = design.columns(self.strong) if count else np.empty((design.shape[0], 0))
        self._solved = self.bulk.solve_columns(self.strong, self._columns)
        cross = self._columns.T @ self._solved
        self._cross = (cross + cross.T) / 2
        self._root, log_det = HOST.whitener(self._cross.copy(), 1 / self._slabs)
        self._covariance = self._root.T @ self._root
        self._strong_log_det = log_det + float(np.log(self._slabs).sum())

        # Solving for what the strong features leave keeps the digits of a nearly exact fit.
        first = self._covariance @ (self._solved.T @ problem.response)
        rest = problem.response - self._columns @ first
        solved = self.bulk.solve(rest)
        correction = self._covariance @ (self._columns.T @ solved - first / self._slabs)
        self._strong_mean, self._residual = first + correction, solved - self._solved @ correction
        misfit = (rest - self._columns @ correction) @ self._residual
        self.misfit = float(misfit + self._strong_mean @ (self._strong_mean / self._slabs)) + problem.leftover

    @cached_property
    def log_det(self) -> float:  # type: ignore[override]
        if (self.bulk.variances == self._background_variance).all():
            return self.design.background_log_det(self._background_variance) + self._strong_log_det
        nodes, weights = self.design.quadrature(self.bulk.variances)
        return float(weights @ np.log1p(nodes)) + self._strong_log_det

    @cached_property
    def score(self) -> np.ndarray:
        score = self.design.rmatmul(self._residual)
        score[self.strong] = self._strong_mean / self._slabs
        return score

    def mean(self) -> np.ndarray:
        return self.variances * self.score

    @cached_property
    def _probed_information(self) -> np.ndarray:
        """Vectors w of covariance C⁻¹ have E (xᵀw)² = S. Most of the noise cancels against (xᵀprobe)²."""
        design, bulk = self.design, self.bulk
        if bulk.whitened_probes is None:
            bulk.whitened_probes = krylov.inverse_root_times(design.inner, bulk.variances, design.probes)
        shocks = np.random.default_rng(_SEED + 1).standard_normal((len(self.strong), design.probes.shape[1]))
        pull = self._columns.T @ bulk.whitened_probes + scale_rows(self._slabs**-0.5, shocks)
        squares = design.mean_squares(bulk.whitened_probes - self._solved @ (self._covariance @ pull))
        control = design.probe_squares
        return np.divide(squares * design.squares, control, out=squares, where=control > 0)

    @cached_property
    def _explained(self) -> np.ndarray:
        """How much of each feature's xᵀB⁻¹x the strong features take."""
        total, factor = np.zeros(self.design.shape[1]), self._solved @ self._root.T
        for run in krylov.batches(len(self.strong), self.design):
            total += self.design.mean_squares(factor[:, run]) * (run.stop - run.start)
        return total

    def _sampled_posterior_variances(self) -> np.ndarray:
        """The variance of some posterior draws."""
        design, random = self.design, np.random.default_rng(_SEED + 2)
        shocks = random.standard_normal((design.shape[1], design.probes.shape[1]))
        shocks = scale_rows(self.variances**-0.5, shocks) + design.rmatmul(design.probes)
        return (self.covariance_times(shocks) ** 2).mean(axis=1)

    def statistics(self) -> Statistics:
        variances, strong = self.variances, self.strong
        known = np.isfinite(self.bulk.information)
        information = np.empty(len(known)) if known.all() else self._probed_information.copy()
        if known.any():
            information[known] = np.maximum(self.bulk.information - self._explained, 0)[known]
        known[strong] = True
        posterior_variance = posterior_variances(variances, information)
        # v (1 − v S) magnifies the error of an estimated S as v S nears 1, so there both sides are estimated.
        cancels = ~known & (variances * information > 0.6)
        if cancels.any():
            sampled = self._sampled_posterior_variances()
            total = variances * information + sampled / variances
            information[cancels], posterior_variance[cancels] = (
                (information / total)[cancels],
                (sampled / total)[cancels],
            )

        information[strong] = np.einsum("ij,ij->i", self._covariance, self._cross) / self._slabs
        kept = np.diagonal(self._covariance) / self._slabs
        kept = np.maximum(kept - self._background_variance * information[strong], 1e-15 * kept)
        posterior_variance[strong] = variances[strong] * kept
        return Statistics(
            variances, self.log_det, self.misfit, information, self.score.copy(), posterior_variance
        )

    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        design, strong, weak = self.design, self.strong, self.bulk.variances
        result = scale_rows(weak, block)
        image = design.matmul(result)
        slab_part = self._covariance @ (block[strong] - self._solved.T @ image)
        result -= scale_rows(weak, design.rmatmul(self.bulk.solve(image) + self._solved @ slab_part))
        # The background's part and the slab's part of a coefficient are in the ratio of their variances.
        result[strong] = scale_rows(self.variances[strong] / self._slabs, slab_part)
        return result


form_for.register(IterativeDesign, lambda design: IterativeForm)


def _strong_features(design: Design, variances: np.ndarray, background_variance: float) -> np.ndarray:
    """All the features above the background if they are few, and otherwise those that weigh most in C."""
    scaled_variances = (variances - background_variance) * design.squares
    raised = np.flatnonzero(scaled_variances > 0)
    if len(raised) <= min(design.shape[0], _MOST_EXACT):
        return raised
    return np.sort(raised[np.argsort(-scaled_variances[raised], kind="stable")[:_STRONGEST]])
