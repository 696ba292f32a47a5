"""Designs that are known only through their products with vectors."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NoReturn

import numpy as np

from structdca.engine.designs.backend import HOST, Matrix
from structdca.engine.designs.base import Design, blocks, scale_rows
from structdca.errors import InputError

# Up to this many rows or columns, an operator's column norms are worth a product for each.
_EXACT_NORMS = 4096
# An estimated sum of squares then errs by √(2 / 256), or 9%.
_NORM_PROBES = 256
_NO_REMEDY = "This step cannot work from products alone."


def _unit_vectors(size: int, positions: np.ndarray) -> np.ndarray:
    block = np.zeros((size, len(positions)))
    block[positions, np.arange(len(positions))] = 1
    return block


class ProductDesign(Design):
    """Builds columns and square matrices from products, for a design that has no quicker way."""

    def _runs(self, count: int) -> Iterator[np.ndarray]:
        return (np.arange(run.start, run.stop) for run in blocks(count, sum(self.shape)))

    def _square(self, size: int) -> np.ndarray:
        for place in {HOST, self.backend}:
            place.reserve(8 * size**2, f"A {size:,} × {size:,} matrix", _NO_REMEDY)
        return np.empty((size, size))

    def columns(self, features: np.ndarray) -> np.ndarray:
        result = np.empty((self.shape[0], len(features)))
        for run in self._runs(len(features)):
            result[:, run] = self.matmul(_unit_vectors(self.shape[1], features[run]))
        return result

    def gram(self, variances: np.ndarray | None = None) -> Matrix:
        variances = np.ones(self.shape[1]) if variances is None else variances
        result = self._square(self.shape[0])
        for run in self._runs(self.shape[0]):
            result[:, run] = self.round_trip(variances, _unit_vectors(self.shape[0], run), run[:0])[0]
        return self.backend.to_device(result)

    def cross(self, row_weights: np.ndarray | None = None) -> Matrix:
        row_weights = np.ones(self.shape[0]) if row_weights is None else row_weights
        result = self._square(self.shape[1])
        for run in self._runs(self.shape[1]):
            result[:, run] = self.rmatmul(scale_rows(row_weights, self.columns(run)))
        return self.backend.to_device(result)

    def quadratic_diagonal(self, symmetric: Matrix) -> np.ndarray:
        parts = (self.columns(run) for run in self._runs(self.shape[1]))
        return np.concatenate([np.einsum("ij,ij->j", self.backend.times(symmetric, x), x) for x in parts])


class OperatorDesign(ProductDesign):
    """A SciPy LinearOperator."""

    def __init__(self, operator: Any) -> None:
        self.operator, self.shape = operator, (int(operator.shape[0]), int(operator.shape[1]))
        if min(self.shape) > _EXACT_NORMS:
            self.estimated = ("column scales",)

    def _apply(self, product: Any, block: np.ndarray, size: int) -> np.ndarray:
        if not block.size:
            return np.zeros((size, 0))
        # The operator may return its argument or a buffer of its own, and callers write to the result.
        result = np.array(product(block.reshape(len(block), -1)), np.float64)
        return result.reshape(size, *block.shape[1:])

    def matmul(self, block: np.ndarray) -> np.ndarray:
        return self._apply(self.operator.matmat, block, self.shape[0])

    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        return self._apply(self.operator.rmatmat, block, self.shape[1])

    def summarise(self, roots: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        products = self.rmatmul(scale_rows(roots, np.column_stack([basis, roots]))).T
        (n_rows, n_features), squares = self.shape, np.zeros(self.shape[1])
        if n_features <= min(n_rows, _EXACT_NORMS):
            for run in self._runs(n_features):
                cleared = scale_rows(roots, self.columns(run)) - basis @ products[:-1, run]
                squares[run] = (cleared**2).sum(axis=0)
            return products, squares
        random = np.random.default_rng(0)
        for run in self._runs(_NORM_PROBES if self.estimated else n_rows):
            if self.estimated:
                block = random.choice([-1.0, 1.0], (n_rows, len(run))) / np.sqrt(_NORM_PROBES)
            else:
                block = _unit_vectors(n_rows, run)
            squares += (self.rmatmul(scale_rows(roots, block - basis @ (basis.T @ block))) ** 2).sum(axis=1)
        return products, squares

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        roots = np.ones(self.shape[0]) if row_weights is None else np.sqrt(row_weights)
        return self.summarise(roots, np.empty((self.shape[0], 0)))[1]

    def to_arrays(self) -> dict[str, Any]:
        return AbsentDesign(self.shape, "a LinearOperator").to_arrays()


class AbsentDesign(ProductDesign):
    """Stands in a saved fit for data that was never held in memory. `source` says what it was."""

    has_data = False

    def __init__(self, shape: tuple[int, int], source: str) -> None:
        self.shape, self.source = shape, source

    def _refuse(self, *_: Any) -> NoReturn:
        raise InputError(
            f"This needs the training data. X was {self.source}, which a saved or pickled fit does not keep. "
            "Coefficients, summary() and point predictions work without it. For the rest, fit again with "
            "init= set to this fit, which starts from its answer."
        )

    def matmul(self, block: np.ndarray) -> np.ndarray:
        self._refuse()

    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        self._refuse()

    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        self._refuse()

    def _square(self, size: int) -> np.ndarray:
        self._refuse()

    def to_arrays(self) -> dict[str, Any]:
        return {"kind": "absent", "shape": self.shape, "source": self.source}
