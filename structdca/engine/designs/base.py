"""The design matrix as an operator: all that a solver may ask of X."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from structdca.engine.designs.backend import HOST, Backend, Matrix

_BLOCK_ENTRIES = 2**21
_CROSS_ENTRIES = 2**23


def blocks(count: int, entries_each: int) -> Iterator[slice]:
    """Cut `count` rows or columns into runs that keep a temporary array small."""
    step = max(16, _BLOCK_ENTRIES // max(entries_each, 1))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def scale_rows(factors: Any, block: Any) -> Any:
    """diag(factors) @ block, for a vector or a matrix."""
    return factors * block if block.ndim == 1 else factors[:, None] * block


def narrowed(columns: np.ndarray) -> np.ndarray:
    """A matrix with no more columns than rows, and the same product with its own transpose."""
    wide = columns.shape[1] > columns.shape[0]
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T if wide else columns


class Design(ABC):
    """An n × p matrix X. Vectors and thin blocks are NumPy arrays; square matrices stay on the backend."""

    shape: tuple[int, int]
    backend: Backend = HOST
    # True if no two columns can be correlated.
    is_diagonal = False
    # False in a saved fit whose X was never held in memory.
    has_data = True
    # Names of the results that are randomised estimates on this design.
    estimated: tuple[str, ...] = ()

    @abstractmethod
    def matmul(self, block: np.ndarray) -> np.ndarray:
        """X @ block."""

    @abstractmethod
    def rmatmul(self, block: np.ndarray) -> np.ndarray:
        """Xᵀ @ block."""

    @abstractmethod
    def columns(self, features: np.ndarray) -> np.ndarray:
        """A dense copy of some columns."""

    @abstractmethod
    def column_squares(self, row_weights: np.ndarray | None = None) -> np.ndarray:
        """The diagonal of Xᵀ diag(row_weights) X."""

    @abstractmethod
    def gram(self, variances: np.ndarray | None = None) -> Matrix:
        """X diag(variances) Xᵀ, as a new n × n matrix."""

    @abstractmethod
    def cross(self, row_weights: np.ndarray | None = None) -> Matrix:
        """Xᵀ diag(row_weights) X, as a new p × p matrix."""

    @abstractmethod
    def quadratic_diagonal(self, symmetric: Matrix) -> np.ndarray:
        """The diagonal of Xᵀ symmetric X."""

    @abstractmethod
    def to_arrays(self) -> dict[str, Any]:
        """What a saved fit keeps: a `kind`, and arrays or nested dicts that `storage.design_from` reads."""

    @cached_property
    def squares(self) -> np.ndarray:
        return self.column_squares()

    @cached_property
    def shared(self) -> dict[Any, Any]:
        """Factorisations that fits of several responses to this design can reuse."""
        return {}

    def keeps_cross_rows(self, count: int) -> bool:
        """Whether scans gain by keeping this many rows of XᵀX. On a GPU, fetching them costs more."""
        return self.backend.xp is np and count * self.shape[1] <= _CROSS_ENTRIES

    def cross_rows(self, features: np.ndarray, *vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows of XᵀX for `features`, and in the same pass each vector's Xᵀ v. Recent rows are kept."""
        kept, names = self.shared.get("cross rows", {}), features.tolist()
        new = [name for name in names if name not in kept]
        parts = [self.columns(np.array(new)), *vectors] if new else vectors
        products = self.rmatmul(np.column_stack(parts)).T if parts else np.empty((0, self.shape[1]))
        kept = kept | {name: row.copy() for name, row in zip(new, products, strict=False)}
        self.shared["cross rows"] = kept if self.keeps_cross_rows(len(kept)) else {j: kept[j] for j in names}
        return np.array([kept[name] for name in names]).reshape(-1, self.shape[1]), products[
            len(new) :
        ].copy()

    def backend_columns(self, features: np.ndarray) -> Matrix:
        """As `columns`, but left on the backend."""
        return self.backend.to_device(self.columns(features))

    def densified(self) -> Design:
        """X as one dense array, if it is held in a way that saves little beside that."""
        return self

    def shifted(self, row: int) -> tuple[Design, np.ndarray]:
        """To save digits: X less a constant in each column, such as its value in `row`; and those."""
        return self, np.zeros(self.shape[1])

    def summarise(self, roots: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """With A = diag(roots) X: [basis, roots]ᵀ A, and the squares of A's columns outside the basis."""
        products = self.rmatmul(scale_rows(roots, np.column_stack([basis, roots]))).T
        return products, self.column_squares(roots**2) - (products[:-1] ** 2).sum(axis=0)

    def row_squares(self, variances: np.ndarray) -> np.ndarray | None:
        """Roughly the diagonal of X diag(variances) Xᵀ, for a preconditioner. None if it is dear."""
        return None

    def round_trip(
        self, variances: np.ndarray, block: np.ndarray, features: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """X diag(variances) Xᵀ @ block, and the rows `features` of Xᵀ @ block. The block is a matrix."""
        products = self.rmatmul(block)
        return self.matmul(scale_rows(variances, products)), products[features]

    def scan(
        self, information: np.ndarray, factor: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """`information` less the diagonal of Xᵀ F Fᵀ X, for the thin `factor` F; and Xᵀ residual."""
        vectors = np.column_stack([residual, factor])
        for run in blocks(vectors.shape[1], self.shape[1]):
            products = self.rmatmul(vectors[:, run])
            if not run.start:
                score, products = products[:, 0].copy(), products[:, 1:]
            information = information - np.einsum("ij,ij->i", products, products)
        return information, score

    def scanner(self, whitener: Matrix) -> Scanner:
        return Scanner(self, whitener)


class Scanner:
    """Takes S and Q of every feature, for any C⁻¹ = Wᵀ (diag(shrinkage) − F Fᵀ) W with W fixed."""

    def __init__(self, design: Design, whitener: Matrix) -> None:
        self.design, self.whitener = design, whitener
        # The latest shrinkage and what it gave, as one pair, since threads may share a scanner.
        self._latest: tuple[np.ndarray, Matrix] = (np.empty(0), None)

    def expect(self, eigenvalues: np.ndarray) -> None:
        """Shrinkages will be 1 / (1 + background variance · eigenvalues), for several variances."""

    def columns(self, features: np.ndarray) -> np.ndarray:
        """W X[:, features]."""
        return self.design.backend.to_host(self.backend_columns(features))

    def backend_columns(self, features: np.ndarray) -> Matrix:
        """As `columns`, but left on the backend."""
        return self.whitener @ self.design.backend_columns(features)

    def scan(
        self, shrinkage: np.ndarray, factor: np.ndarray, residual: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """S, and Q = Xᵀ Wᵀ residual."""
        backend = self.design.backend
        earlier, base = self._latest
        if not np.array_equal(shrinkage, earlier):
            root = scale_rows(backend.to_device(np.sqrt(shrinkage)), self.whitener)
            base = self.design.quadratic_diagonal(root.T @ root)
            self._latest = shrinkage, base
        vectors = backend.times(self.whitener.T, np.column_stack([residual, factor]))
        return self.design.scan(base, vectors[:, 1:], vectors[:, 0])
