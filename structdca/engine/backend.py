"""Where large matrices live, and the little linear algebra that the engine asks of that place."""

from typing import Any

import numpy as np

# The data or its Gram matrix, held by a backend. Vectors and thin blocks are NumPy arrays.
Matrix = Any

_DIRECT_INVERSE_SIZE = 48


class Backend:
    """NumPy on the host.

    SciPy's linear algebra is left out on purpose: it brings a second BLAS, whose threads fight NumPy's.
    """

    name = "numpy"
    xp: Any = np

    def to_device(self, array: np.ndarray) -> Matrix:
        return array

    def to_host(self, array: Matrix) -> np.ndarray:
        return array

    def cholesky(self, matrix: Matrix) -> Matrix:
        """The lower factor. Raises `numpy.linalg.LinAlgError` unless the matrix is positive definite."""
        return self.xp.linalg.cholesky(matrix)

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
        if size <= _DIRECT_INVERSE_SIZE:
            # An upper triangle is never pivoted, so this is plain back-substitution.
            lower[...] = self.xp.linalg.inv(lower.T).T
            return
        half = size // 2
        self._invert_lower(lower[:half, :half])
        self._invert_lower(lower[half:, half:])
        lower[half:, :half] = -(lower[half:, half:] @ (lower[half:, :half] @ lower[:half, :half]))


HOST = Backend()
