"""The background C₀ = I + v XXᵀ, factored once. The few features with a slab above v update it."""

from __future__ import annotations

from dataclasses import replace
from functools import singledispatch

import numpy as np

from structdca.engine.covariance.factored import (
    Form,
    SmallPosterior,
    factor,
    is_negligible,
    posterior_variances,
    reserve_factoring,
    scan_beside,
)
from structdca.engine.designs.backend import Matrix
from structdca.engine.designs.base import Design, Scanner, scale_rows
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.model.problem import Moments, Problem, Statistics

# The product of two columns this short takes less time than looking it up.
_SHORT = 400


class Background:
    """What every search and sampler asks of C₀. `background_variance` is None if it is to be learned.

    This one serves any design, by a `Form` of its own for each question. The subclasses keep more.
    """

    # Names of the figures that are estimates rather than exact.
    estimated: tuple[str, ...] = ()
    exact_scans = True

    def __init__(self, problem: Problem, background_variance: float | None) -> None:
        self.problem = problem
        self._latest: Form | None = None

    def _form(
        self, problem: Problem, background_variance: float, features: np.ndarray, slabs: np.ndarray
    ) -> Form:
        return factor(problem, with_slabs(problem.design.shape[1], background_variance, features, slabs))

    def _alone(self, background_variance: float) -> Form:
        if self._latest is None or self._latest.variances[0] != background_variance:
            self._latest = self._form(self.problem, background_variance, np.empty(0, np.int64), np.empty(0))
        return self._latest

    def solve(self, background_variance: float, block: np.ndarray) -> np.ndarray:
        """C₀⁻¹ @ block."""
        design = self.problem.design
        return block - design.matmul(self._alone(background_variance).covariance_times(design.rmatmul(block)))

    def log_det(self, background_variance: float) -> float:
        return self._alone(background_variance).log_det

    def information(self, background_variance: float) -> np.ndarray:
        """The diagonal of XᵀC₀⁻¹X."""
        return self._alone(background_variance).statistics().information

    def focus(self, features: np.ndarray) -> None:
        """Fetch a sorted set of features. The methods below take only features from this set."""

    def moments(self, background_variance: float, features: np.ndarray) -> Moments:
        """The features' cross-products under C₀⁻¹."""
        block = np.column_stack([self.problem.design.columns(features), self.problem.response])
        products = block.T @ self.solve(background_variance, block)
        misfit = products[-1, -1] + self.problem.leftover
        return Moments(products[:-1, :-1], products[-1, :-1], misfit, self.log_det(background_variance))

    def products_with(
        self, feature: int, background_variance: float, features: np.ndarray, slabs: np.ndarray
    ) -> np.ndarray:
        """XᵀC⁻¹x for one feature's column x."""
        problem = replace(self.problem, response=self.problem.design.columns(np.array([feature]))[:, 0])
        form = self._form(problem, background_variance, features, slabs)
        return form.mean() / form.variances

    def scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        """The statistics of all p features, when `features` have `slabs`."""
        return self._form(self.problem, background_variance, features, slabs).statistics()

    def rough_scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        """A scan that is good enough to rank the features."""
        return self.scan(background_variance, features, slabs)


def with_slabs(count: int, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> np.ndarray:
    variances = np.full(count, background_variance)
    variances[features] += slabs
    return variances


def find(features: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each feature's place in a sorted set, or one beside it; and whether it is there."""
    places = np.minimum(np.searchsorted(among, features), len(among) - 1)
    return places, among[places] == features if len(among) else np.zeros(len(features), bool)


@singledispatch
def background_for(design: Design) -> type[Background]:
    """The background that suits a design. A design with one of its own registers it here."""
    return FactoredBackground


def background_at(problem: Problem, variance: float | None) -> Background:
    """The cheapest background for one variance, or with None for any."""
    design = problem.design
    if variance is not None and is_negligible(design, variance):
        return NoBackground(problem)
    return background_for(design)(problem, None if ("background", None) in design.shared else variance)


class FactoredBackground(Background):
    """Whitens by a Cholesky factor of C₀, or by the eigenvectors of XXᵀ, which serve every variance."""

    def __init__(self, problem: Problem, background_variance: float | None) -> None:
        super().__init__(problem, background_variance)
        design = problem.design
        if ("background", background_variance) not in design.shared:
            design.shared["background", background_variance] = _factor(design, background_variance)
        self.scanner, self.eigenvalues, self._log_det = design.shared["background", background_variance]
        self.response = design.backend.times(self.scanner.whitener, problem.response)
        self._features = np.empty(0, np.int64)
        self._rows = np.empty((0, design.shape[0]))

    def solve(self, background_variance: float, block: np.ndarray) -> np.ndarray:
        times, whitener = self.problem.design.backend.times, self.scanner.whitener
        shrinkage = 1 / (1 + background_variance * self.eigenvalues)
        return times(whitener.T, scale_rows(shrinkage, times(whitener, block)))

    def log_det(self, background_variance: float) -> float:
        return self._log_det + float(np.log1p(background_variance * self.eigenvalues).sum())

    def focus(self, features: np.ndarray) -> None:
        if np.array_equal(features, self._features):
            return
        places, known = find(features, self._features)
        rows = self._rows[places] if known.any() else np.empty((len(features), self._rows.shape[1]))
        if not known.all():
            rows[~known] = self._fetch(features[~known]).T
        self._features, self._rows = features, rows

    def _fetch(self, features: np.ndarray) -> np.ndarray:
        return self.scanner.columns(features)

    def backend_rows(self, background_variance: float, features: np.ndarray) -> Matrix:
        """Any features' whitened columns, as rows that are left on the backend."""
        roots = 1 / np.sqrt(1 + background_variance * self.eigenvalues)
        return self.scanner.backend_columns(features).T * self.problem.design.backend.to_device(roots)

    def _rows_of(self, features: np.ndarray) -> np.ndarray:
        return self._rows[np.searchsorted(self._features, features)]

    def whiten(
        self, background_variance: float, features: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The features' columns and y in coordinates where C₀ = I, and log det C₀."""
        roots = 1 / np.sqrt(1 + background_variance * self.eigenvalues)
        rows = self._rows_of(features)
        rows *= roots
        return rows.T, self.response * roots, self.log_det(background_variance)

    def products_with(
        self, feature: int, background_variance: float, features: np.ndarray, slabs: np.ndarray
    ) -> np.ndarray:
        design, column = self.problem.design, self.whiten(background_variance, np.array([feature]))[0][:, 0]
        unexplained = SmallPosterior(self.whiten(background_variance, features)[0], column, slabs).residual
        unexplained /= np.sqrt(1 + background_variance * self.eigenvalues)
        return design.rmatmul(design.backend.times(self.scanner.whitener.T, unexplained))

    def moments(self, background_variance: float, features: np.ndarray) -> Moments:
        columns, response, log_det = self.whiten(background_variance, features)
        misfit = float(response @ response) + self.problem.leftover
        return Moments(columns.T @ columns, response @ columns, misfit, log_det)

    def scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        columns, response, log_det = self.whiten(background_variance, features)
        small = SmallPosterior(columns, response, slabs)
        shrinkage = 1 / (1 + background_variance * self.eigenvalues)
        roots = np.sqrt(shrinkage)
        information, score = self.scanner.scan(
            shrinkage, scale_rows(roots, columns @ small.root.T), roots * small.residual
        )
        misfit = small.misfit + self.problem.leftover
        return combine(
            background_variance, features, slabs, small, information, score, log_det + small.log_det, misfit
        )


class NoBackground(FactoredBackground):
    """C₀ = I. Nothing is factored, and a scan takes one pass over X for the features that are new to it."""

    def __init__(self, problem: Problem) -> None:
        Background.__init__(self, problem, None)
        self.response, self.eigenvalues = problem.response, np.zeros(len(problem.response))
        self._features, self._rows = np.empty(0, np.int64), np.empty((0, len(self.response)))
        self._crossed, self._cross = self._features, np.empty((0, 0))

    def solve(self, background_variance: float, block: np.ndarray) -> np.ndarray:
        return block

    def log_det(self, background_variance: float) -> float:
        return 0.0

    def information(self, background_variance: float) -> np.ndarray:
        return self.problem.design.squares

    def _fetch(self, features: np.ndarray) -> np.ndarray:
        return self.problem.design.columns(features)

    def backend_rows(self, background_variance: float, features: np.ndarray) -> Matrix:
        return self.problem.design.backend_columns(features).T

    def moments(self, background_variance: float, features: np.ndarray) -> Moments:
        rows = self._rows if len(features) == len(self._features) else self._rows_of(features)
        places, known = find(features, self._crossed)
        if known.all() and len(features) == len(self._crossed):
            cross = self._cross
        elif not known.any() or len(self.response) <= _SHORT:
            cross = rows @ rows.T
        else:
            cross = self._cross.take(places, axis=0).take(places, axis=1)
            if len(new := np.flatnonzero(~known)):
                cross[new] = products = rows[new] @ rows.T
                cross[:, new] = products.T
        if not known.all():
            self._crossed, self._cross = features, cross
        return Moments(cross, rows @ self.response, self.problem.total_squares, 0.0)

    def products_with(
        self, feature: int, background_variance: float, features: np.ndarray, slabs: np.ndarray
    ) -> np.ndarray:
        column = self._rows_of(np.array([feature]))[0]
        return self.problem.design.rmatmul(SmallPosterior(self._rows_of(features).T, column, slabs).residual)

    def scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        design, columns = self.problem.design, self._rows_of(features).T
        small = SmallPosterior(columns, self.response, slabs)
        information, score = scan_beside(design, features, columns, small)
        return self._combine(background_variance, features, slabs, small, information, score)

    def rough_scan(self, background_variance: float, features: np.ndarray, slabs: np.ndarray) -> Statistics:
        """Takes S as if no feature were correlated with the active ones, which leaves one product."""
        design, small = self.problem.design, SmallPosterior(self._rows_of(features).T, self.response, slabs)
        information = design.squares * max(1 - len(features) / design.shape[0], 0.5)
        information, score = design.scan(information, np.empty((design.shape[0], 0)), small.residual)
        return self._combine(background_variance, features, slabs, small, information, score)

    def _combine(
        self, variance: float, features: np.ndarray, slabs: np.ndarray,
        small: SmallPosterior, information: np.ndarray, score: np.ndarray,
    ) -> Statistics:  # fmt: skip
        misfit = small.misfit + self.problem.leftover
        return combine(variance, features, slabs, small, information, score, small.log_det, misfit)


def combine(
    background_variance: float,
    features: np.ndarray,
    slabs: np.ndarray,
    small: SmallPosterior,
    information: np.ndarray,
    score: np.ndarray,
    log_det: float,
    misfit: float,
) -> Statistics:
    """Join a scan with the active features' own posterior, where their statistics do not cancel."""
    variances = with_slabs(len(score), background_variance, features, slabs)
    information = np.maximum(information, 0)
    information[features], score[features] = small.information, small.score
    posterior_variance = posterior_variances(variances, information)
    kept = small.posterior_variance / slabs
    posterior_variance[features] = variances[features] * np.maximum(
        kept - background_variance * small.information, 1e-15 * kept
    )
    return Statistics(variances, log_det, misfit, information, score, posterior_variance)


def _factor(design: Design, background_variance: float | None) -> tuple[Scanner, np.ndarray, float]:
    reserve_factoring(design, design.shape[0])
    if isinstance(design, DenseDesign):
        # This is needed only after the factorisation, and a refusal should come before it.
        needed = 8 * design.shape[0] * (2 * design.shape[0] + design.shape[1])
        design.backend.reserve(needed, "A whitened copy of X", 'Use form="cg".')
    backend, gram = design.backend, design.gram()
    if background_variance is None:
        eigenvalues, vectors = backend.eigh(gram)
        scanner, eigenvalues = design.scanner(vectors.T), np.maximum(backend.to_host(eigenvalues), 0)
        scanner.expect(eigenvalues)
        return scanner, eigenvalues, 0.0
    gram *= background_variance
    whitener, log_det = backend.whitener(gram, 1.0)
    return design.scanner(whitener), np.zeros(design.shape[0]), log_det
