"""Where large matrices live, and the little linear algebra that the engine asks of that place."""

import copy
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import wraps
from inspect import isfunction
from typing import Any, Self, TypeVar

import numpy as np

from structdca.runtime import memory

# The data or its Gram matrix, held by a backend. Vectors and thin blocks are NumPy arrays.
Matrix = Any
Class = TypeVar("Class", bound=type)


class Backend:
    """NumPy on the host.

    SciPy's linear algebra is left out on purpose: it brings a second BLAS, whose threads fight NumPy's.
    """

    name = "numpy"
    xp: Any = np
    direct_inverse_size = 48
    # Whether `product` works in float32.
    is_float32 = False

    def to_device(self, array: np.ndarray) -> Matrix:
        return array

    def to_host(self, array: Matrix) -> np.ndarray:
        return array

    def fetch(self, *arrays: Matrix) -> list[np.ndarray]:
        """Several float64 arrays on the host, in one round trip."""
        return list(arrays)

    def active(self) -> AbstractContextManager[object]:
        """Work on this backend's matrices has to be done inside this context."""
        return nullcontext()

    def suited_to(self, multiplications: float) -> "Backend":
        """Where to do a job whose operands and result are on the host."""
        return self

    def fits(self, n_bytes: float) -> bool:
        return memory.fits(n_bytes)

    def reserve(self, n_bytes: float, purpose: str, remedy: str) -> None:
        """Raise TooLargeError unless `n_bytes` are free where the large matrices live."""
        memory.reserve(n_bytes, purpose, remedy)

    def in_float32(self) -> Self:
        twin = copy.copy(self)
        twin.is_float32 = True
        return twin

    def product(self, left: Matrix, right: Matrix | None = None) -> Matrix:
        """left @ right, or left @ leftᵀ, as float64. For the products whose arithmetic is most of a fit."""
        if not self.is_float32:
            return left @ (left.T if right is None else right)
        with np.errstate(over="ignore", invalid="ignore"):
            left = left.astype(np.float32)
            result = left @ (left.T if right is None else right.astype(np.float32))
        if not self.xp.isfinite(result).all():
            raise np.linalg.LinAlgError("A float32 product overflowed.")
        return result.astype(np.float64)

    def column_dots(self, left: Matrix, right: Matrix, weights: Matrix | None = None) -> Matrix:
        """The diagonal of leftᵀ diag(weights) right."""
        if weights is None:
            return np.einsum("ij,ij->j", left, right)
        # Products of several rows that stay in the cache are added faster by BLAS than by einsum.
        total, step = np.zeros(left.shape[1]), 2**16 // max(left.shape[1], 1)
        if step < 8 or not left.flags.c_contiguous:
            return np.einsum("i,ij,ij->j", weights, left, right)
        for rows in (slice(start, start + step) for start in range(0, len(left), step)):
            total += weights[rows] @ np.multiply(left[rows], right[rows], dtype=float)
        return total

    def cholesky(self, matrix: Matrix) -> Matrix:
        """The lower factor. Raises `numpy.linalg.LinAlgError` unless the matrix is positive definite."""
        return self.xp.linalg.cholesky(matrix)

    def eigh(self, matrix: Matrix) -> tuple[Matrix, Matrix]:
        """The eigenvalues and eigenvectors of a symmetric matrix, or of a stack of them."""
        return self.xp.linalg.eigh(matrix)

    def times(self, matrix: Matrix, block: np.ndarray) -> np.ndarray:
        return self.to_host(matrix @ self.to_device(block))

    def whitener(self, matrix: Matrix, diagonal: np.ndarray | float) -> tuple[Matrix, float]:
        """L⁻¹ and the log-determinant, where L Lᵀ = matrix + diag(diagonal). Overwrites `matrix`."""
        index = self.xp.arange(matrix.shape[0])
        matrix[index, index] += self.to_device(np.asarray(diagonal))
        lower = self.cholesky(matrix)
        log_det = 2 * float(np.log(self.to_host(lower[index, index])).sum())
        self._invert_lower(lower)
        return lower, log_det

    def _invert_lower(self, lower: Matrix) -> None:
        size = lower.shape[0]
        if size <= self.direct_inverse_size:
            # An upper triangle is never pivoted, so this is plain back-substitution.
            lower[...] = self.xp.linalg.inv(lower.T).T
            return
        half = size // 2
        self._invert_lower(lower[:half, :half])
        self._invert_lower(lower[half:, half:])
        lower[half:, :half] = -(lower[half:, half:] @ (lower[half:, :half] @ lower[:half, :half]))


HOST = Backend()


def on_own_backend(backend_of: Callable[[Any], Backend]) -> Callable[[Class], Class]:
    """For a result that outlives its fit: each public method and property makes the fit's device current."""

    def activated(method: Any) -> Any:
        @wraps(method)
        def run(self: Any, /, *arguments: Any, **keywords: Any) -> Any:
            with backend_of(self).active():
                return method(self, *arguments, **keywords)

        return run

    def decorate(kind: Class) -> Class:
        for name, member in list(vars(kind).items()):
            if not name.startswith("_") or name in ("__repr__", "__reduce__", "_repr_html_"):
                if isinstance(member, property):
                    setattr(kind, name, member.getter(activated(member.fget)))
                elif isfunction(member):
                    setattr(kind, name, activated(member))
        return kind

    return decorate
