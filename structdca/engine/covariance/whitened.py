"""Some features in coordinates where the background is white: the structured solvers' view of the data."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from structdca.engine.covariance.background import FactoredBackground, background_at
from structdca.engine.covariance.factored import factor
from structdca.engine.designs.backend import HOST, Backend, Matrix
from structdca.engine.model.problem import Problem, Statistics
from structdca.errors import TooLargeError

# A background with no factor gives cross-products only, and those are square in the features.
MOST_UNFACTORED = 4000


class Subproblem(NamedTuple):
    """`rows` has a row for each feature. Products of rows and `response` are those under C₀⁻¹."""

    problem: Problem
    rows: np.ndarray
    response: np.ndarray
    leftover: float
    log_det: float


class Whitening:
    """C = C₀ + X diag(slabs) Xᵀ for a subproblem's features, factored in the smaller of its two forms."""

    def __init__(self, subproblem: Subproblem, slabs: np.ndarray, backend: Backend | None = None) -> None:
        # A subproblem is on the host, and a small one is not worth the trips to a GPU.
        self.backend = backend or subproblem.problem.design.backend.suited_to(
            subproblem.rows.size * min(subproblem.rows.shape)
        )
        self.subproblem = subproblem
        active = np.flatnonzero(slabs)
        self._scaled = self.backend.to_device(subproblem.rows[active] * np.sqrt(slabs[active])[:, None])
        self._few = len(active) < len(subproblem.response)
        square = self._scaled @ self._scaled.T if self._few else self._scaled.T @ self._scaled
        self._root, log_det = self.backend.whitener(square, 1.0)
        self.residual = self.apply(subproblem.response[None])[0]
        self.misfit = float(self.residual @ self.residual) + subproblem.leftover
        self.loss = subproblem.problem.noise.loss(subproblem.log_det + log_det, self.misfit)

    def apply(self, rows: np.ndarray) -> np.ndarray:
        """Rows whose plain products are those of `rows` under C⁻¹."""
        return self.backend.to_host(self.apply_on_backend(self.backend.to_device(rows)))

    def apply_on_backend(self, rows: Matrix) -> Matrix:
        if not self._few:
            return rows @ self._root.T
        # A ridge regression's residual beside its coefficients: a sum of squares, so nothing cancels.
        fitted = (rows @ self._scaled.T @ self._root.T) @ self._root
        return self.backend.xp.concatenate([rows - fitted @ self._scaled, fitted], axis=1)

    def statistics(self) -> tuple[np.ndarray, np.ndarray]:
        """S and Q of the subproblem's features, quickly. S cancels for a feature with a large slab."""
        rows = self.subproblem.rows
        if not self._few:
            rows = self.apply(rows)
            return np.einsum("ij,ij->i", rows, rows), rows @ self.residual
        explained = self.backend.times(self._root @ self._scaled, rows.T)
        information = np.einsum("ij,ij->i", rows, rows) - np.einsum("ij,ij->j", explained, explained)
        return np.maximum(information, 0), rows @ self.residual[: rows.shape[1]]


class WhitenedColumns:
    """Subproblems and scans from one background. `background_variance` is None if it is to be learned."""

    def __init__(self, problem: Problem, background_variance: float | None) -> None:
        self.problem = problem
        self.background = background_at(problem, background_variance)
        self.factored = isinstance(self.background, FactoredBackground)
        self._held = np.zeros(problem.design.shape[1], bool)

    def focus(self, features: np.ndarray) -> None:
        """Fetch a sorted set of features, unless they are at hand."""
        if self._held[features].all():
            return
        count = len(features)
        if not self.factored and count > MOST_UNFACTORED:
            raise TooLargeError(
                f"This structure needs {count:,} features at once, and conjugate gradients take at most "
                f'{MOST_UNFACTORED:,}. Use smaller groups or sets, or form="direct".'
            )
        for place in {HOST, self.problem.design.backend}:
            place.reserve(
                6 * 8 * count * (self.problem.design.shape[0] if self.factored else count),
                f"Working on {count:,} features of this structure at once",
                "Use smaller groups or sets.",
            )
        self.background.focus(features)
        self._held[:] = False
        self._held[features] = True

    def subproblem(self, background_variance: float, features: np.ndarray) -> Subproblem:
        self.focus(features)
        if isinstance(self.background, FactoredBackground):
            columns, response, log_det = self.background.whiten(background_variance, features)
            return Subproblem(self.problem, columns.T, response, self.problem.leftover, log_det)
        moments = self.background.moments(background_variance, features)
        values, vectors = np.linalg.eigh(moments.cross)
        kept = values > 1e-13 * values.max(initial=0)
        roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
        response = moments.score @ vectors / roots
        leftover = max(moments.misfit - float(response @ response), 0.0)
        return Subproblem(self.problem, vectors * roots, response, leftover, moments.log_det)

    def whitened(
        self, background_variance: float, slabs: np.ndarray, features: np.ndarray
    ) -> tuple[Whitening, Matrix]:
        """C, and the rows under C⁻¹ of `features`, left on the backend. They include the active ones."""
        backend, background = self.problem.design.backend, self.background
        if backend.xp is np or not isinstance(background, FactoredBackground):
            whitening = Whitening(self.subproblem(background_variance, features), slabs[features], backend)
            return whitening, whitening.apply_on_backend(backend.to_device(whitening.subproblem.rows))
        # A subproblem is on the host, and a look at every set would take all of X there and back.
        active = np.flatnonzero(slabs)
        whitening = Whitening(self.subproblem(background_variance, active), slabs[active], backend)
        return whitening, whitening.apply_on_backend(background.backend_rows(background_variance, features))

    def scan(self, background_variance: float, slabs: np.ndarray) -> Statistics:
        """The statistics of all features, with `slabs` above the background."""
        features = np.flatnonzero(slabs)
        if self.factored and len(features) >= self.problem.design.shape[0]:
            return factor(self.problem, background_variance + slabs).statistics()
        self.focus(features)
        return self.background.scan(background_variance, features, slabs[features])
