"""From the user's units to the working scale, and back."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeGuard

import numpy as np

from structdca.engine.covariance.choose import factorable, iterative, ready_to_factor
from structdca.engine.covariance.factored import reserve_factoring
from structdca.engine.designs.adjusted import adjusted_for
from structdca.engine.designs.backend import HOST
from structdca.engine.designs.base import Design, blocks, scale_rows
from structdca.engine.designs.borrowed import BorrowedDesign
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.model.problem import Noise, Problem

_EPSILON = np.finfo(float).eps
# XᵀX takes as long as p passes over X, and a search takes a few hundred.
_MOST_FOR_LEAST_SQUARES = 1000
# A copy of up to 32 MB is no burden, and is safe from later changes to X.
_LEAST_BORROWED = 2**22
# Sparse products do about a tenth of the work in a second that dense ones do.
_SPARSE_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Data:
    """A regression in the user's units. `fixed` holds the unpenalised columns, the intercept's first.

    `n_samples` counts the rows of positive weight, or adds up the weights where they are frequencies.
    `iterative` asks for conjugate gradients in place of factorisations.
    """

    design: Design
    response: np.ndarray
    fixed: np.ndarray
    intercept: bool
    weights: np.ndarray
    offset: np.ndarray
    n_samples: float
    iterative: bool = False

    def predictor(self, scaling: Scaling, working_mean: np.ndarray) -> np.ndarray:
        """X coef + Z fixed coefficients, with no offset."""
        coefficients = scaling.coefficients(working_mean)
        return self.design.matmul(coefficients) + self.fixed @ scaling.fixed_coefficients(coefficients)


@dataclass(frozen=True, eq=False)
class Scaling:
    """With Z the unpenalised columns, working X = (X − Z loadings) · column_factors, times root weights.

    Working y is (y − Z response_loadings) / response_scale likewise, and `fixed_root` R has R Rᵀ = (ZᵀWZ)⁻¹.
    A constant column has the factor 0.
    """

    column_factors: np.ndarray
    loadings: np.ndarray
    response_scale: float
    response_loadings: np.ndarray
    fixed_root: np.ndarray

    @classmethod
    def none(cls, n_features: int) -> Scaling:
        """For a problem that is already on the working scale, with no unpenalised columns."""
        return cls(np.ones(n_features), np.empty((0, n_features)), 1.0, np.empty(0), np.empty((0, 0)))

    def coefficients(self, working: np.ndarray) -> np.ndarray:
        """Working coefficients, or rows of them, in the user's units."""
        return working * self.column_factors * self.response_scale

    def fixed_coefficients(self, coefficients: np.ndarray) -> np.ndarray:
        return self.response_loadings - coefficients @ self.loadings.T


class Preparation:
    """The working design for one set of row weights. Any number of responses can share it.

    `column_factors` fixes the columns' scale. Otherwise `standardize` gives each unit variance.
    `is_lazy` puts off any factorisation that the fit may do without.
    """

    def __init__(
        self, data: Data, standardize: bool, column_factors: np.ndarray | None = None, is_lazy: bool = False
    ) -> None:
        self.data, self.standardize, self.is_lazy = data, standardize, is_lazy
        self.roots = np.sqrt(data.weights)
        self.basis, triangle = np.linalg.qr(scale_rows(self.roots, data.fixed))
        self.fixed_root = np.linalg.inv(triangle)
        self.full, self.column_factors, self.loadings = self._adjust(data.design, standardize, column_factors)
        self._uncompressed = iterative(self.full) if data.iterative else self.full
        # Given factors mean one of a family's many approximations. With a large X, few are worth compressing.
        is_passing = column_factors is not None and isinstance(data.design, BorrowedDesign)
        self._compresses = not is_lazy or (is_tall(data.n_samples, data.design.shape[1]) and not is_passing)
        if not (is_lazy or data.iterative):
            reserve_factoring(self.full, min(self.full.shape))

    @property
    def design(self) -> Design:
        """The design of each working problem."""
        return factorable(self._uncompressed)[0] if self._compresses else self._uncompressed

    def _adjust(
        self, raw: Design, standardize: bool, factors: np.ndarray | None
    ) -> tuple[Design, np.ndarray, np.ndarray]:
        data, basis, roots = self.data, self.basis, self.roots
        if data.intercept:
            raw, shift = raw.shifted(int(np.argmax(roots)))
        else:
            raw, shift = raw.copy() if _is_copied(raw) else raw, np.zeros(raw.shape[1])
        if _is_copied(raw):
            products = raw.rmatmul(scale_rows(roots, np.column_stack([basis, roots]))).T
            _clear_in_place(raw, roots, basis, products[:-1])
            squares, rounding = raw.column_squares(), 1e-24
        else:
            (products, squares), rounding = raw.summarise(roots, basis), 1e-12
        loadings = products[:-1]
        explained = (loadings**2).sum(axis=0)
        if isinstance(raw, BorrowedDesign) and factors is None:
            _check_digits(raw, np.flatnonzero(squares < 1e-4 * explained))
        usable = squares > rounding * explained + (4 * _EPSILON * shift) ** 2 * data.weights.sum()

        if factors is None and standardize:
            sums = products[-1] - (roots @ basis) @ loadings
            centred = squares - sums**2 / data.weights.sum()
            # With no intercept, a constant column is a feature like any other, and is scaled by its size.
            spread = np.where(centred > 1e-12 * squares, centred, squares)
            factors = np.sqrt(data.n_samples / np.where(usable, spread, 1.0))
        factors = np.where(usable, 1.0 if factors is None else factors, 0.0)

        design: Design = raw
        if _is_copied(raw):
            raw.values *= raw.backend.to_device(factors)
        else:
            design = adjusted_for(raw)(raw, roots, basis, factors)
            design.loadings = loadings
        design.squares = np.where(usable, squares * factors**2, 0.0)
        loadings = self.fixed_root @ loadings
        loadings[:1] += shift
        return design, factors, loadings

    def problem(
        self, response: np.ndarray, *, standardize: bool, a0: float, b0: float, noise_variance: float | None
    ) -> tuple[Problem, Scaling]:
        """The working problem for a response, from which any offset has been taken."""
        working, factor, loadings = self._adjust(DenseDesign(response[:, None]), standardize, None)
        # A constant response has no spread to report, unless the noise is given.
        scale = 1 / factor[0] if factor[0] else float(noise_variance is not None or not standardize)
        shape = a0 + (self.data.n_samples - self.basis.shape[1]) / 2
        noise = Noise(shape, b0, None if noise_variance is None else noise_variance / scale**2)
        scaling = Scaling(self.column_factors, self.loadings, float(scale), loadings[:, 0], self.fixed_root)
        problem = Problem(self._uncompressed, working.columns(np.zeros(1, int))[:, 0], noise)
        return ready_to_factor(problem) if self._compresses else problem, scaling

    def linear_predictor(self, scaling: Scaling, working_mean: np.ndarray) -> np.ndarray:
        """X coef + Z fixed coefficients at the training rows, with no offset."""
        if not self.roots.all():
            return self.data.predictor(scaling, working_mean)
        explained = self.full.matmul(working_mean) * scaling.response_scale / self.roots
        return explained + self.data.fixed @ scaling.response_loadings


def _is_copied(design: Design) -> TypeGuard[DenseDesign]:
    return isinstance(design, DenseDesign) and not isinstance(design, BorrowedDesign)


def _clear_in_place(design: DenseDesign, roots: np.ndarray, basis: np.ndarray, loadings: np.ndarray) -> None:
    to_device, values = design.backend.to_device, design.values
    if (roots != 1).any():
        values *= to_device(roots)[:, None]
    elif basis.shape[1] == 1 and np.ptp(basis) < 1e-14:
        values -= to_device(basis.mean() * loadings)
        return
    if basis.shape[1]:
        basis, loadings = to_device(basis), to_device(loadings)
        for rows in blocks(*design.shape):
            # With one column in the basis, `@` would not reach BLAS.
            values[rows] -= design.backend.xp.dot(basis[rows], loadings)


def is_tall(n_samples: float, n_features: int) -> bool:
    """Whether least squares is both sound and cheap."""
    return 2 * n_features <= n_samples and n_features <= _MOST_FOR_LEAST_SQUARES


def prepare(data: Data, standardize: bool, is_lazy: bool) -> Preparation:
    """Under `is_lazy`, which is for the default model, a large dense X is read where it lies."""
    design = data.design
    if is_lazy and design.backend is HOST and design.shape[0] * design.shape[1] > _LEAST_BORROWED:
        data = replace(data, design=(design := _best_stored(design)))
        if type(design) is DenseDesign:
            with suppress(_TooFewDigits):
                return Preparation(
                    replace(data, design=BorrowedDesign(design.values)), standardize, None, True
                )
    return Preparation(data, standardize, None, is_lazy)


def _best_stored(design: Design) -> Design:
    """Dense or sparse, as the share of zeros favours."""
    if type(design) is not DenseDesign:
        return design.densified()
    values = design.values
    if np.count_nonzero(sample := values[:: max(len(values) // 64, 1)]) >= _SPARSE_SHARE * sample.size:
        return design
    from structdca.engine.designs.sparse import SparseDesign

    return SparseDesign.from_dense(values)


class _TooFewDigits(Exception):
    """Some column lies so far from 0, for its spread, that it has to be centred in a copy."""


def _check_digits(design: Design, doubtful: np.ndarray) -> None:
    for run in blocks(len(doubtful), design.shape[0]):
        if np.ptp(design.columns(doubtful[run]), axis=0).any():
            raise _TooFewDigits
