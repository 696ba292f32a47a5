"""A design held as one dense array."""

from __future__ import annotations

from typing import Any

import numpy as np

from structdca.engine.designs.backend import HOST, Backend, Matrix
from structdca.engine.designs.base import Design, Scanner, blocks, scale_rows

_REMEDY = "Pass X as a sparse matrix or a Dask array."


class DenseDesign(Design):
    def __init__(self, values: Matrix, backend: Backend = HOST) -> None:
        self.values, self.backend = values, backend
        self.shape = values.shape

    def matmul(self, block: np.ndarray) -> np.ndarray:
        return self.backend.times(self.values, block)

    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        return self.backend.to_host(self.backend.to_device(block).T @ self.values).T

    def columns(self, features: np.ndarray) -> np.ndarray:
        return self.backend.to_host(self.backend_columns(features))

    def backend_columns(self, features: np.ndarray) -> Matrix:
        return self.values[:, self.backend.to_device(features)]

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        weights = None if row_weights is None else self.backend.to_device(row_weights)
        return self.backend.to_host(self.backend.column_dots(self.values, self.values, weights))

    def row_squares(self, variances: np.ndarray) -> np.ndarray:
        return DenseDesign(self.values.T, self.backend).column_squares(variances)

    def round_trip(
        self, variances: np.ndarray, block: np.ndarray, features: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        to_device = self.backend.to_device
        products = (to_device(block).T @ self.values).T
        image = self.values @ scale_rows(to_device(variances), products)
        image, products = self.backend.fetch(image, products[to_device(features)])
        return image, products

    def gram(self, variances: np.ndarray | None = None) -> Matrix:
        return self._weighted_cross(self.values.T, variances)

    def cross(self, row_weights: np.ndarray | None = None) -> Matrix:
        return self._weighted_cross(self.values, row_weights)

    def _weighted_cross(self, values: Matrix, weights: np.ndarray | None) -> Matrix:
        if weights is None and not self.backend.is_float32:
            return values.T @ values
        roots = self.backend.to_device(np.ones(len(values)) if weights is None else np.sqrt(weights))
        total = self.backend.xp.zeros((values.shape[1], values.shape[1]))
        for rows in blocks(*values.shape):
            part = scale_rows(roots[rows], values[rows])
            total += self.backend.product(part.T)
        return total

    def quadratic_diagonal(self, symmetric: Matrix) -> np.ndarray:
        backend = self.backend
        parts = (self.values[:, run] for run in blocks(self.shape[1], self.shape[0]))
        dots = [backend.column_dots(backend.product(symmetric, part), part) for part in parts]
        return backend.to_host(backend.xp.concatenate(dots))

    def to_arrays(self) -> dict[str, Any]:
        return {"kind": "dense", "values": self.backend.to_host(self.values)}

    def shifted(self, row: int) -> tuple[DenseDesign, np.ndarray]:
        shift = self.values[row].astype(np.float64)
        return self.copy(shift), self.backend.to_host(shift)

    def copy(self, shift: Any = 0.0) -> DenseDesign:
        """A float64 copy in C order, so that a result does not depend on how the input was stored."""
        self.backend.reserve(8 * self.values.size, "A working copy of X", _REMEDY)
        xp = self.backend.xp
        return DenseDesign(
            xp.subtract(self.values, shift, out=xp.empty(self.shape), dtype=np.float64), self.backend
        )

    def scan(
        self, information: np.ndarray, factor: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        backend = self.backend
        products = backend.to_device(np.vstack([residual, factor.T])) @ self.values
        explained, score = backend.fetch(backend.column_dots(products[1:], products[1:]), products[0].copy())
        return information - explained, score

    def scanner(self, whitener: Matrix) -> Scanner:
        return _WhitenedScanner(self, whitener)


class _WhitenedScanner(Scanner):
    """Forms W X once. A scan then costs n p for each column of F, in place of n² p."""

    def __init__(self, design: DenseDesign, whitener: Matrix) -> None:
        super().__init__(design, whitener)
        backend = design.backend
        backend.reserve(
            (12 if backend.is_float32 else 8) * design.values.size, "A whitened copy of X", _REMEDY
        )
        self.whitened = DenseDesign(backend.product(whitener, design.values), backend)

    def backend_columns(self, features: np.ndarray) -> Matrix:
        return self.whitened.backend_columns(features)

    def scan(
        self, shrinkage: np.ndarray, factor: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        earlier, base = self._latest
        if not np.array_equal(shrinkage, earlier):
            base = self.whitened.column_squares(shrinkage)
            self._latest = shrinkage, base
        return self.whitened.scan(base, factor, residual)
