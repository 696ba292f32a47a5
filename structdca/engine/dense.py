"""A design held as one dense array."""

from __future__ import annotations

from typing import Any

import numpy as np

from structdca.engine.backend import HOST, Backend, Matrix
from structdca.engine.design import Design, Scanner, blocks, scale_rows
from structdca.engine.memory import reserve


class DenseDesign(Design):
    def __init__(self, values: Matrix, backend: Backend = HOST) -> None:
        self.values, self.backend = values, backend
        self.shape = values.shape

    def matmul(self, block: np.ndarray) -> np.ndarray:
        return self.backend.times(self.values, block)

    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        return self.backend.to_host(self.backend.to_device(block).T @ self.values).T

    def columns(self, features: np.ndarray) -> np.ndarray:
        return self.backend.to_host(self.values[:, self.backend.to_device(features)])

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        xp, values = self.backend.xp, self.values
        if row_weights is None:
            return self.backend.to_host(xp.einsum("ij,ij->j", values, values))
        weights = self.backend.to_device(row_weights)
        return self.backend.to_host(xp.einsum("i,ij,ij->j", weights, values, values))

    def row_squares(self, variances: np.ndarray) -> np.ndarray:
        return DenseDesign(self.values.T, self.backend).column_squares(variances)

    def gram(self, variances: np.ndarray | None = None) -> Matrix:
        return self._weighted_cross(self.values.T, variances)

    def cross(self, row_weights: np.ndarray | None = None) -> Matrix:
        return self._weighted_cross(self.values, row_weights)

    def _weighted_cross(self, values: Matrix, weights: np.ndarray | None) -> Matrix:
        if weights is None:
            return values.T @ values
        roots = self.backend.to_device(np.sqrt(weights))
        total = self.backend.xp.zeros((values.shape[1], values.shape[1]))
        for rows in blocks(*values.shape):
            part = scale_rows(roots[rows], values[rows])
            total += part.T @ part
        return total

    def quadratic_diagonal(self, symmetric: Matrix) -> np.ndarray:
        xp = self.backend.xp
        parts = (self.values[:, run] for run in blocks(self.shape[1], self.shape[0]))
        return self.backend.to_host(xp.concatenate([xp.einsum("ij,ij->j", symmetric @ x, x) for x in parts]))

    def to_arrays(self) -> dict[str, Any]:
        return {"kind": "dense", "values": self.backend.to_host(self.values)}

    def shifted(self, row: int) -> tuple[DenseDesign, np.ndarray]:
        shift = self.values[row].astype(np.float64)
        return self.copy(shift), self.backend.to_host(shift)

    def copy(self, shift: Any = 0.0) -> DenseDesign:
        """A float64 copy in C order, so that a result does not depend on how the input was stored."""
        reserve(8 * self.values.size, "A working copy of X", "Pass X as a sparse matrix or a Dask array.")
        xp = self.backend.xp
        return DenseDesign(
            xp.subtract(self.values, shift, out=xp.empty(self.shape), dtype=np.float64), self.backend
        )

    def scanner(self, whitener: Matrix) -> Scanner:
        return _WhitenedScanner(self, whitener)


class _WhitenedScanner(Scanner):
    """Forms W X once. A scan then costs n p for each column of F, in place of n² p."""

    def __init__(self, design: DenseDesign, whitener: Matrix) -> None:
        super().__init__(design, whitener)
        reserve(8 * design.values.size, "A whitened copy of X", "Pass X as a sparse matrix or a Dask array.")
        self.whitened = DenseDesign(whitener @ design.values, design.backend)

    def columns(self, features: np.ndarray) -> np.ndarray:
        return self.whitened.columns(features)

    def scan(
        self, shrinkage: np.ndarray, factor: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        backend = self.design.backend
        earlier, base = self._latest
        if not np.array_equal(shrinkage, earlier):
            base = self.whitened.column_squares(shrinkage)
            self._latest = shrinkage, base
        products = backend.to_device(np.vstack([residual, factor.T])) @ self.whitened.values
        explained = backend.xp.einsum("ij,ij->j", products[1:], products[1:])
        return base - backend.to_host(explained), backend.to_host(products[0].copy())
