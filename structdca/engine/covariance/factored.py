"""The marginal likelihood at any variances, in the n × n or the p × p form."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np

from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import Design, scale_rows
from structdca.engine.model.problem import Problem, Statistics

# A feature this far above the bulk of C would lose its posterior variance to cancellation.
_STRONG = 1e4
# A background that adds this to the trace of C changes no figure in its first ten digits.
NEGLIGIBLE = 1e-10


class Form(ABC):
    """C = I + X diag(v) Xᵀ, factored. Building one gives the loss; the rest costs more."""

    log_det: float
    misfit: float

    def __init__(self, problem: Problem, variances: np.ndarray) -> None:
        self.problem, self.variances = problem, variances

    @property
    def loss(self) -> float:
        return self.problem.noise.loss(self.log_det, self.misfit)

    @abstractmethod
    def mean(self) -> np.ndarray:
        """The posterior mean θ."""

    @abstractmethod
    def statistics(self) -> Statistics:
        """The statistics of every feature."""

    @abstractmethod
    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        """(XᵀX + D)⁻¹ @ block, for a p × k block."""


@singledispatch
def form_for(design: Design) -> type[Form]:
    """The form that suits a design. A design with a form of its own registers it here."""
    return ColumnForm if design.shape[0] >= design.shape[1] else RowForm


def factor(problem: Problem, variances: np.ndarray) -> Form:
    design, least = problem.design, variances.min()
    if is_negligible(design, least) and np.count_nonzero(variances > least) <= min(design.shape):
        return FewForm(problem, variances)
    return form_for(design)(problem, variances)


def is_negligible(design: Design, background_variance: float) -> bool:
    return background_variance * design.squares.sum() <= 2 * NEGLIGIBLE and not design.is_diagonal


def factoring_bytes(size: int) -> int:
    return 5 * 8 * size**2


def reserve_factoring(design: Design, size: int) -> None:
    design.backend.reserve(factoring_bytes(size), f"Factoring a {size:,} × {size:,} matrix", 'Use form="cg".')


class SmallPosterior:
    """The posterior of a few features, from their columns and y after whitening by the rest of C."""

    def __init__(self, columns: np.ndarray, response: np.ndarray, variances: np.ndarray) -> None:
        cross = columns.T @ columns
        self.root, log_det = HOST.whitener(cross.copy(), 1 / variances)
        self.log_det = log_det + float(np.log(variances).sum())
        self.covariance = self.root.T @ self.root
        self.mean = self.root.T @ (self.root @ (columns.T @ response))
        self.residual = response - columns @ self.mean
        self.score = self.mean / variances
        self.misfit = float(self.residual @ self.residual + self.mean @ self.score)
        self.posterior_variance = np.diagonal(self.covariance)
        # Equal to d − d²Σ_jj, which cancels when d is large.
        self.information = np.einsum("ij,ij->i", self.covariance, cross) / variances


def scan_beside(
    design: Design, features: np.ndarray, columns: np.ndarray, small: SmallPosterior
) -> tuple[np.ndarray, np.ndarray]:
    """S and Q of every feature, where C has only `features` in it."""
    if design.keeps_cross_rows(len(features)):
        rows, (score,) = design.cross_rows(features, small.residual)
        explained = small.root @ rows
        information = design.squares - np.einsum("ij,ij->j", explained, explained)
    else:
        information, score = design.scan(design.squares, columns @ small.root.T, small.residual)
    return np.maximum(information, 0), score


class FewForm(Form):
    """For a negligible background: only the columns above it are read."""

    def __init__(self, problem: Problem, variances: np.ndarray) -> None:
        super().__init__(problem, variances)
        self._active = np.flatnonzero(variances > variances.min())
        self._small = SmallPosterior(
            problem.design.columns(self._active), problem.response, variances[self._active]
        )
        self.log_det, self.misfit = self._small.log_det, self._small.misfit + problem.leftover

    def mean(self) -> np.ndarray:
        mean = self.variances * self.problem.design.rmatmul(self._small.residual)
        mean[self._active] = self._small.mean
        return mean

    def statistics(self) -> Statistics:
        design, small, active = self.problem.design, self._small, self._active
        information, score = scan_beside(design, active, design.columns(active), small)
        posterior_variance = posterior_variances(self.variances, information)
        information[active], score[active], posterior_variance[active] = (
            small.information,
            small.score,
            small.posterior_variance,
        )
        return Statistics(self.variances, self.log_det, self.misfit, information, score, posterior_variance)

    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        result = scale_rows(self.variances, block)
        result[self._active] = self._small.covariance @ block[self._active]
        return result


class ColumnForm(Form):
    """Factors XᵀX + D."""

    def __init__(self, problem: Problem, variances: np.ndarray) -> None:
        super().__init__(problem, variances)
        design = problem.design
        if "cross" not in design.shared:
            design.shared["cross"] = design.cross()
        self._cross = design.shared["cross"]
        self._root, log_det = design.backend.whitener(self._cross.copy(), 1 / variances)
        self.log_det = log_det + float(np.log(variances).sum())
        self._mean = self.covariance_times(design.rmatmul(problem.response))
        residual = problem.response - design.matmul(self._mean)
        self.misfit = float(residual @ residual + self._mean @ (self._mean / variances)) + problem.leftover

    def mean(self) -> np.ndarray:
        return self._mean

    def statistics(self) -> Statistics:
        backend, variances = self.problem.design.backend, self.variances
        covariance = self._root.T @ self._root
        information = backend.to_host((covariance * self._cross).sum(axis=1)) / variances
        posterior_variance = backend.to_host(covariance.diagonal().copy())
        return Statistics(
            variances, self.log_det, self.misfit, information, self._mean / variances, posterior_variance
        )

    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        backend = self.problem.design.backend
        return backend.to_host(self._root.T @ (self._root @ backend.to_device(block)))


class RowForm(Form):
    """Factors the n × n matrix C, apart from a few strong features that get a posterior of their own."""

    def __init__(self, problem: Problem, variances: np.ndarray) -> None:
        super().__init__(problem, variances)
        design, backend = problem.design, problem.design.backend
        self._strong = _strong_features(variances * design.squares, design.shape[0])
        self._weak_variances = variances.copy()
        self._weak_variances[self._strong] = 0
        self._whitener, log_det = backend.whitener(design.gram(self._weak_variances), 1.0)
        strong_columns = design.columns(self._strong) if len(self._strong) else np.empty((design.shape[0], 0))
        self._columns = backend.times(self._whitener, strong_columns)
        response = backend.times(self._whitener, problem.response)
        self._small = SmallPosterior(self._columns, response, variances[self._strong])
        self.log_det = log_det + self._small.log_det
        self.misfit = self._small.misfit + problem.leftover

    def _score(self) -> np.ndarray:
        design = self.problem.design
        score = design.rmatmul(design.backend.times(self._whitener.T, self._small.residual))
        score[self._strong] = self._small.score
        return score

    def mean(self) -> np.ndarray:
        return self.variances * self._score()

    def statistics(self) -> Statistics:
        design, small, variances = self.problem.design, self._small, self.variances
        inverse = self._whitener.T @ self._whitener
        if len(self._strong):
            update = self._whitener.T @ design.backend.to_device(self._columns @ small.root.T)
            inverse -= update @ update.T
        information = np.maximum(design.quadratic_diagonal(inverse), 0)
        posterior_variance = posterior_variances(variances, information)
        information[self._strong], posterior_variance[self._strong] = (
            small.information,
            small.posterior_variance,
        )
        return Statistics(
            variances, self.log_det, self.misfit, information, self._score(), posterior_variance
        )

    def covariance_times(self, block: np.ndarray) -> np.ndarray:
        design, backend = self.problem.design, self.problem.design.backend
        result = scale_rows(self._weak_variances, block)
        whitened = backend.times(self._whitener, design.matmul(result))
        strong = self._small.covariance @ (block[self._strong] - self._columns.T @ whitened)
        solved = backend.times(self._whitener.T, whitened + self._columns @ strong)
        result -= scale_rows(self._weak_variances, design.rmatmul(solved))
        result[self._strong] = strong
        return result


def posterior_variances(variances: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Σ_jj = v (1 − v S), kept positive against rounding."""
    return variances * np.maximum(1 - variances * information, 1e-15)


def _strong_features(scaled_variances: np.ndarray, n_rows: int) -> np.ndarray:
    if scaled_variances.max() <= _STRONG:
        return np.empty(0, np.int64)
    bulk = 1 + np.sort(scaled_variances)[:-n_rows].sum() / n_rows
    return np.flatnonzero(scaled_variances > _STRONG * bulk)
