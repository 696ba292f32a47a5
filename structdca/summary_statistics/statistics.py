"""Either form of summary statistics, checked, matched by name and put on the scale of correlations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import numpy as np
import pandas as pd

from structdca.errors import InputError, TooLargeError, listing
from structdca.inputs.matrix import densified, place
from structdca.inputs.options import positive
from structdca.labels import is_a, refuse_repeats
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from structdca._types import Matrix, Vector

# The checks take the eigenvectors of the matrix, which at this size is some minutes' work.
MOST_VARIANTS = 20_000
# The matrix, its eigenvectors, and the two sets of whitened columns with their temporaries.
_WORKING_COPIES = 8
# Correlations that were written with two decimals are off by up to half of this.
_ROUNDING = 0.01
_STRIP = 64  # Rows read at once. The result does not depend on it.


@dataclass(frozen=True, eq=False)
class Statistics:
    """`ld` holds the features' correlations, and `scores` is √n times their correlations with y.

    The scales are standard deviations in the user's units. A constant feature has the scale 0.
    """

    ld: np.ndarray
    scores: np.ndarray
    n: float
    names: pd.Index | None
    feature_scales: np.ndarray
    response_scale: float


def from_z_scores(z: Vector, ld: Matrix, n: float, feature_names: Vector | None) -> Statistics:
    """Each z is the t statistic of a simple regression, which has n − 2 degrees of freedom."""
    n = _sample_size(n)
    values, matrix, names = _matched(z, "z", ld, "ld", feature_names)
    diagonal = matrix.diagonal()
    if (wrong := np.abs(diagonal - 1) > _ROUNDING).any():
        first = int(wrong.argmax())
        raise InputError(
            f"ld must hold correlations, but its diagonal is {diagonal[first]:.4g} for the variant "
            f"{place(names, first)}. Scale a covariance to correlations, and leave out constant variants."
        )
    scores = np.sqrt(n) * values / np.hypot(values, np.sqrt(n - 2))
    return Statistics(_correlations(matrix, "ld", names), scores, n, names, np.ones(len(values)), 1.0)


def from_cross_products(
    xtx: Matrix, xty: Vector, yty: float, n: float, feature_names: Vector | None
) -> Statistics:
    n = _sample_size(n)
    total = positive(np.ravel(yty)[0] if np.size(yty) == 1 else yty, "yty") or 0.0
    values, matrix, names = _matched(xty, "xty", xtx, "xtx", feature_names)
    squares = matrix.diagonal().copy()
    if (squares < 0).any():
        raise InputError(
            f"xtx has a negative diagonal for the feature {place(names, int(squares.argmin()))}."
        )
    if (beyond := values**2 > squares * total * (1 + _ROUNDING)).any():
        raise InputError(
            f"xty gives the feature {place(names, int(beyond.argmax()))} a correlation with y above 1. "
            "xtx, xty and yty must be sums over the same centred rows, not means."
        )
    scores = values * np.sqrt(n / total / np.where(squares > 0, squares, np.inf))
    ld = _correlations(matrix, "xtx", names)
    return Statistics(ld, scores, n, names, np.sqrt(squares / n), float(np.sqrt(total / n)))


def refuse_too_many(count: int, what: str) -> None:
    remedy = "Fit one region at a time."
    if count > MOST_VARIANTS:
        raise TooLargeError(f"{what} has {count:,} variants, and the limit is {MOST_VARIANTS:,}. {remedy}")
    reserve(_WORKING_COPIES * 8 * count**2, f"A fit to the LD of {count:,} variants", remedy)


def _sample_size(n: float) -> float:
    if np.ndim(n):
        raise InputError(
            "n= must be one number. If the variants' sample sizes differ a little, give the median."
        )
    size = positive(n, "n")
    if size is None or size <= 2:
        raise InputError(f"n= must be the number of samples behind the statistics, above 2, not {n!r}.")
    return size


def _labels(index: pd.Index) -> pd.Index | None:
    return None if index.equals(pd.RangeIndex(len(index))) else index


def _numbers(values: object, what: str) -> np.ndarray:
    try:
        if np.iscomplexobj(values):  # type: ignore[arg-type]
            raise TypeError("they are complex")
        return np.ma.filled(np.ma.array(values, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must hold only numbers, with any names as its labels: {error}.") from error


def _vector(vector: object, what: str) -> tuple[np.ndarray, pd.Index | None]:
    if is_a(vector, "xarray", "DataArray"):
        vector = vector.to_pandas()  # type: ignore[attr-defined]
    if isinstance(vector, pd.DataFrame) and vector.shape[1] == 1:
        vector = vector.iloc[:, 0]
    if isinstance(vector, dict):
        vector = pd.Series(vector)
    values = _numbers(vector, what)
    if not values.size or values.size != max(values.shape, default=1):
        raise InputError(f"{what} must have one value for each feature, but it has the shape {values.shape}.")
    return values.ravel(), _labels(vector.index) if isinstance(vector, pd.Series) else None


def _square(matrix: object, what: str) -> tuple[np.ndarray, pd.Index | None]:
    shape = np.shape(matrix) if hasattr(matrix, "shape") else _numbers(matrix, what).shape  # type: ignore[arg-type]
    if len(shape) != 2 or shape[0] != shape[1]:
        raise InputError(f"{what} must be a square matrix, but it has the shape {shape}.")
    refuse_too_many(shape[0], what)
    if is_a(matrix, "xarray", "DataArray"):
        matrix = matrix.to_pandas()  # type: ignore[attr-defined]
    if not isinstance(matrix, pd.DataFrame):
        return _numbers(densified(matrix), what), None
    values, rows, columns = _numbers(matrix, what), _labels(matrix.index), _labels(matrix.columns)
    if rows is not None and columns is not None and not rows.equals(columns):
        values = values[:, _positions(rows, f"the rows of {what}", columns, "its columns")]
    return values, columns if rows is None else rows


def _positions(wanted: pd.Index, wanted_in: str, offered: pd.Index, offered_in: str) -> np.ndarray:
    refuse_repeats(wanted, wanted_in)
    refuse_repeats(offered, offered_in)
    found = offered.map(str).get_indexer(wanted.map(str))
    if (found < 0).any():
        raise InputError(
            f"The names in {wanted_in} do not match those in {offered_in}: {listing(wanted[found < 0])} "
            f"cannot be found among {listing(offered)}. Keep the variants that both have, named alike."
        )
    return found


def _matched(
    vector: Vector, vector_name: str, matrix: Matrix, matrix_name: str, feature_names: Vector | None
) -> tuple[np.ndarray, np.ndarray, pd.Index | None]:
    """The vector, the matrix in the vector's order, and their names. A named matrix may hold more."""
    (values, names), (square, offered) = _vector(vector, vector_name), _square(matrix, matrix_name)
    if names is not None and offered is not None:
        found = _positions(names, vector_name, offered, matrix_name)
        square = square[np.ix_(found, found)]
    elif len(values) != len(square):
        raise InputError(
            f"{vector_name} has {len(values):,} values, but {matrix_name} has {len(square):,} rows."
        )
    names = pd.Index(feature_names) if feature_names is not None else offered if names is None else names
    if names is not None:
        refuse_repeats(names, vector_name if feature_names is None else "feature_names")
        if len(names) != len(values):
            raise InputError(f"feature_names has {len(names):,} names for {len(values):,} features.")
    for what, missing in ((vector_name, ~np.isfinite(values)), (matrix_name, _gaps(square))):
        if missing.any():
            raise InputError(
                f"{what} has a missing or infinite value for the variant "
                f"{place(names, int(missing.argmax()))}. Leave it out of {vector_name} and {matrix_name}."
            )
    return values, square, names


def _gaps(matrix: np.ndarray) -> np.ndarray:
    """How many entries of each row are not finite."""
    finite = np.isfinite(matrix)
    return np.zeros(1) if finite.all() else (~finite).sum(axis=1)


def _correlations(matrix: np.ndarray, what: str, names: pd.Index | None) -> np.ndarray:
    """Scales the matrix in place."""
    factors = 1 / np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), np.inf))
    matrix *= factors
    matrix *= factors[:, None]

    def refuse(fault: str, entry: np.intp) -> NoReturn:
        row, column = divmod(int(entry), len(matrix))
        raise InputError(f"{what} {fault}: see the variants {place(names, row)} and {place(names, column)}.")

    # Strips keep the transposed reading within the cache.
    for first in range(0, len(matrix), _STRIP):
        rows, columns = matrix[first : first + _STRIP, first:], matrix[first:, first : first + _STRIP].T
        half = (rows - columns) / 2
        if np.abs(half).max() > _ROUNDING / 2:
            refuse("is not symmetric", (matrix - matrix.T).argmax())
        rows[:] = columns[:] = rows - half
    if max(matrix.max(), -matrix.min()) > 1 + _ROUNDING:
        refuse("has a correlation beyond ±1", np.abs(matrix).argmax())
    return matrix
