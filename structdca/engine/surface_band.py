"""Symmetric banded matrices, in LAPACK's lower storage: `band[k, j]` is the entry (j + k, j)."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]


def factor(band: Array) -> Array:
    """The Cholesky factor, written over `band` if that is in Fortran order."""
    lower, failed = lapack.dpbtrf(band, lower=1, overwrite_ab=1)
    if failed:
        raise np.linalg.LinAlgError("The banded matrix is not positive definite.")
    return lower


def solve(lower: Array, right: Array) -> Array:
    return lapack.dpbtrs(lower, right, lower=1)[0]


def inverse_in_band(lower: Array) -> Array:
    """The entries of the inverse that lie inside the band, from the Cholesky factor.

    In blocks as wide as the band the factor is bidiagonal, so Takahashi's recursion
    gives each block column of the inverse from the next one.
    """
    width, size = lower.shape[0] - 1, lower.shape[1]
    inverse = np.zeros(lower.shape, order="F")
    columns = np.arange(width)
    rows = np.arange(width + 1)[:, None] + columns
    following = np.zeros((width, width))
    for start in reversed(range(0, size, width)):
        count = min(width, size - start)
        strip = np.zeros((2 * width, width))
        strip[rows[:, :count], columns[:count]] = lower[:, start : start + count]
        # Pad the last block with the identity. LAPACK leaves the storage past the last row as it was.
        strip[size - start :] = 0
        strip[columns[count:], columns[count:]] = 1
        corner = lapack.dtrtri(strip[:width], lower=1)[0]
        link = strip[width:] @ corner
        below = -following @ link
        following = corner.T @ corner - link.T @ below
        inverse[:, start : start + count] = np.vstack([following, below])[rows, columns][:, :count]
    return inverse
