"""X in any of its forms, as a checked numeric matrix with its labels."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.engine.designs import Strips, is_device_sparse, is_on_device, on_host
from structdca.errors import InputError, listing, position, quote, warn
from structdca.inputs.annotated import as_dataset, is_annotated
from structdca.inputs.device_rows import DeviceRows
from structdca.inputs.lazy import (
    OperatorRows,
    check_operator,
    is_chunked,
    is_operator,
    open_store,
    plain_chunks,
    refuse_unreal,
)
from structdca.labels import Features, is_a, positions_of, refuse_repeats
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Squares of larger numbers, summed, overflow.
_LARGEST = 1e140


@dataclass(frozen=True, eq=False)
class Samples:
    """The rows of a matrix. `dimension` is set for xarray input, and `grid` if the rows are its cells."""

    count: int
    names: pd.Index | None = None
    dimension: Hashable | None = None
    grid: xr.DataArray | None = None

    def wrap(self, values: np.ndarray, name: str) -> Any:
        if self.grid is not None:
            return Features(self.count, grid=self.grid).wrap(values, name)
        if self.dimension is not None:
            import xarray as xr

            coords = {} if self.names is None else {self.dimension: self.names}
            return xr.DataArray(values, coords, [self.dimension], name)
        if self.names is not None:
            import pandas as pd

            return pd.Series(values, self.names, name=name)
        return values


@dataclass(frozen=True, eq=False)
class LabelledMatrix:
    """`values` is a host or CuPy matrix, dense or sparse, a LinearOperator or `Panels`. Never write to it."""

    values: Any
    samples: Samples
    features: Features


def is_sparse(values: Any) -> bool:
    return is_a(values, "scipy.sparse", "sparray", "spmatrix")


def densified(values: Any) -> Any:
    return values.toarray() if is_sparse(values) else values


def place(names: pd.Index | None, index: int) -> str:
    """A row or column as a message names it."""
    return f"at {position(index)}" if names is None else quote(names[index])


def read_matrix(
    matrix: Any, what: str, sample_dimension: Hashable | None = None, keep_on_device: bool = False
) -> LabelledMatrix:
    """A matrix to fit. A vector is one column, and a grid cell that is NaN in every sample is left out."""
    matrix = _opened(matrix, what)
    if is_a(matrix, "xarray", "DataArray"):
        labelled = _from_data_array(matrix, what, sample_dimension)
    elif is_annotated(matrix):
        from structdca.inputs.datasets import looks_like_counts

        labelled = _from_annotated(matrix, what)
        if looks_like_counts(labelled.values, getattr(matrix, "kind", None)):
            warn(
                f"{what} looks like raw counts, in which sequencing depth can pass for an effect. "
                "Normalize it first, as read_dataset(normalize=True) does."
            )
    else:
        labelled = _from_table(matrix, what)
    if labelled.features.names is not None:
        refuse_repeats(labelled.features.names, what)
    return _checked(labelled if keep_on_device else replace(labelled, values=on_host(labelled.values)), what)


def read_new_rows(matrix: Any, features: Features, what: str) -> LabelledMatrix:
    """Rows to predict, with their columns in the order of the fitted `features`."""
    matrix = _opened(matrix, what)
    if is_annotated(matrix):
        new = _from_annotated(matrix, what)
        return _new_named_rows(new.values, new.samples, new.features.names, features, what)
    if is_a(matrix, "xarray", "DataArray"):
        if features.grid is not None and set(features.grid.dims) <= set(matrix.dims):
            on_grid = _from_grid(matrix, features, what)
            return _checked_rows(on_grid.values, on_grid.samples, features, what)
        if matrix.ndim == 2 and matrix.dims[1] in matrix.indexes:
            if is_chunked(matrix.data):
                rows = Samples(len(matrix), matrix.get_index(matrix.dims[0]))
                return _new_named_rows(matrix.data, rows, matrix.indexes[matrix.dims[1]], features, what)
            matrix = matrix.copy(deep=False, data=on_host(matrix.data)).to_pandas()
        else:
            matrix = matrix.data
    if is_a(matrix, "dask.dataframe", "DataFrame"):
        chunked = _from_table(matrix, what)
        return _new_named_rows(chunked.values, chunked.samples, matrix.columns, features, what)
    if is_a(matrix, "pandas", "Series") and features.count > 1:
        matrix = matrix.to_frame().T.infer_objects()
    matrix = _as_pandas(matrix)
    if is_a(matrix, "pandas", "DataFrame") and features.names is not None:
        matrix = matrix.iloc[:, positions_of(features.names, matrix.columns, what)]
    labelled = _from_table(matrix, what, vector_is_row=features.count > 1)
    return _checked_rows(labelled.values, labelled.samples, features, what)


def _opened(matrix: Any, what: str) -> Any:
    matrix = open_store(matrix, what)
    if is_a(matrix, "xarray", "Dataset"):
        return matrix.to_dataarray("feature").transpose(..., "feature")
    return matrix


def _from_annotated(matrix: Any, what: str) -> LabelledMatrix:
    dataset = as_dataset(matrix, what)
    values = _from_table(dataset.values, what).values
    names = None if is_a(dataset.features, "pandas", "RangeIndex") else dataset.features
    return LabelledMatrix(values, Samples(values.shape[0], dataset.samples), Features(values.shape[1], names))


def _new_named_rows(
    values: Any, samples: Samples, names: pd.Index | None, features: Features, what: str
) -> LabelledMatrix:
    if features.names is not None and names is not None and not features.names.equals(names):
        values = values[:, positions_of(features.names, names, what)]
    return _checked_rows(values, samples, features, what)


def _checked_rows(values: Any, samples: Samples, features: Features, what: str) -> LabelledMatrix:
    if values.shape[1] != features.count:
        raise InputError(f"{what} has {values.shape[1]:,} columns, but the fit has {features.count:,}.")
    matrix = _checked(LabelledMatrix(values, samples, features), what)
    if is_on_device(values):
        return replace(matrix, values=DeviceRows(values))
    return replace(matrix, values=OperatorRows(values)) if is_operator(values) else matrix


def _as_pandas(matrix: Any) -> Any:
    # Polars and Arrow tables.
    return matrix.to_pandas() if hasattr(matrix, "to_pandas") else matrix


def _from_table(matrix: Any, what: str, vector_is_row: bool = False) -> LabelledMatrix:
    matrix = _as_pandas(matrix)
    if is_a(matrix, "pandas", "Series"):
        matrix = matrix.to_frame()
    rows = columns = None
    if is_a(matrix, "pandas", "DataFrame"):
        rows, columns, values = matrix.index, matrix.columns, frame_values(matrix, what)
    elif is_a(matrix, "dask.dataframe", "DataFrame"):
        frame_values(matrix._meta, what)
        columns, values = matrix.columns, matrix.astype(float).to_dask_array(lengths=True)
        rows = matrix.index.compute()
    elif is_chunked(matrix):
        values = plain_chunks(matrix)
    elif is_sparse(matrix) or is_operator(matrix) or is_on_device(matrix):
        values = matrix
    else:
        values = as_array(matrix, what)
    if values.ndim == 1:
        values = values.reshape((1, -1) if vector_is_row else (-1, 1))
    if values.ndim != 2:
        raise InputError(
            f"{what} must be a matrix with a row for each sample, but its shape is {values.shape}."
        )
    return LabelledMatrix(values, Samples(values.shape[0], rows), Features(values.shape[1], columns))


def as_array(values: Any, what: str) -> np.ndarray:
    """A NumPy array, in which masked entries have become NaN."""
    if is_on_device(values):
        return on_host(values.toarray() if is_device_sparse(values) else values)
    if np.ma.isMaskedArray(values) and np.ma.is_masked(values):
        return np.ma.filled(values.astype(float if values.dtype.kind in "biuf" else object), np.nan)
    refuse_unknown(values, what)
    try:
        return np.asarray(values)
    except ValueError as error:
        raise InputError(f"The rows of {what} differ in length.") from error


def refuse_unknown(values: Any, what: str) -> None:
    """NumPy unpacks whatever can be indexed, and never ends if the parts can be indexed without end."""
    part = values
    for _ in range(8):
        if part is None or np.isscalar(part) or is_sparse(part):
            return
        if hasattr(part, "__array__") or hasattr(part, "__array_interface__"):
            return
        if isinstance(part, Mapping) or not (hasattr(part, "__len__") and hasattr(part, "__getitem__")):
            if part is not values or hasattr(part, "__float__"):
                return  # an entry, which the check of the numbers will name
            break
        if isinstance(part, memoryview) or (isinstance(part, Sequence) and not part):
            return
        try:
            part = part[0]
        except (LookupError, TypeError, ValueError):
            break
    remedy = "its .to_df()" if hasattr(values, "to_df") else "an array, a sparse matrix or a DataFrame"
    raise InputError(f"{what} is of the type {type(values).__name__}, which is not an array. Pass {remedy}.")


def frame_values(frame: pd.DataFrame, what: str) -> Any:
    import pandas as pd

    dtypes = set(frame.dtypes)
    if any(dtype.kind not in "biuf" for dtype in dtypes):
        frame = frame.infer_objects()
        text = [name for name, dtype in frame.dtypes.items() if dtype.kind not in "biuf"]
        if text:
            raise InputError(
                f"{what} has columns that are not numbers: {listing(text)}. "
                "Drop them, or encode categories as indicator columns."
            )
    if dtypes and all(isinstance(dtype, pd.SparseDtype) and dtype.fill_value == 0 for dtype in dtypes):
        return frame.sparse.to_coo()
    reserve(8 * frame.size, f"A numeric copy of {what}", "Pass it as a sparse matrix or a Dask array.")
    if all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return frame.to_numpy(None if len(dtypes) == 1 else float)
    return frame.to_numpy(float, na_value=np.nan)


def _samples_along(array: xr.DataArray, dimension: Hashable) -> Samples:
    return Samples(array.sizes[dimension], array.indexes.get(dimension), dimension)


def _from_data_array(array: xr.DataArray, what: str, dimension: Hashable | None) -> LabelledMatrix:
    if array.ndim == 1:
        array = array.expand_dims("feature", axis=1)
    if array.ndim == 0:
        raise InputError(f"{what} must have a dimension of samples, but it is a single value.")
    dimension = dimension if dimension in array.dims else array.dims[0]
    array = array.transpose(dimension, ...)
    if not array.size:
        raise InputError(f"{what} is empty: its shape is {array.shape}.")
    template = array.isel({dimension: 0}, drop=True)
    observed = (
        array.notnull().any([dimension]).to_numpy() if array.ndim > 2 else np.ones(template.shape, bool)
    )
    grid = template.copy(data=observed)
    grid.attrs = {key: value for key, value in array.attrs.items() if key in ("grid_mapping", "crs")}
    features = Features.from_grid(grid)
    return LabelledMatrix(_flatten(array, observed), _samples_along(array, dimension), features)


def _from_grid(array: xr.DataArray, features: Features, what: str) -> LabelledMatrix:
    assert features.grid is not None
    others = [dim for dim in array.dims if dim not in features.grid.dims]
    if not others:
        array, others = array.expand_dims("sample"), ["sample"]
    array = features.on_grid(array, what, (others[0],))
    return LabelledMatrix(
        _flatten(array, features.grid.to_numpy()), _samples_along(array, others[0]), features
    )


def _flatten(array: xr.DataArray, observed: np.ndarray) -> Any:
    values = array.data if is_on_device(array.data) or is_chunked(array.data) else array.to_numpy()
    values = (plain_chunks(values) if is_chunked(values) else values).reshape(len(array), -1)
    return values if observed.all() else values[:, observed.ravel()]


def _checked(matrix: LabelledMatrix, what: str) -> LabelledMatrix:
    values, features = matrix.values, matrix.features

    def where(row: int, column: int) -> str:
        columns = features.index if features.grid is not None and features.grid.ndim > 1 else features.names
        return f"in the row {place(matrix.samples.names, row)}, in the column {place(columns, column)}"

    if is_on_device(values):
        entries = values.data if is_device_sparse(values) else values
        with entries.device:
            if values.dtype.kind not in "biuf" or not _in_range(entries):
                # The host's check names the entry.
                _checked(replace(matrix, values=on_host(values)), what)
    elif is_operator(values):
        check_operator(values, what)
    elif is_chunked(values):
        values = _checked_chunks(values, what, where)
    elif not is_sparse(values):
        # Numbers that are really in memory are read where they lie.
        if values.dtype.kind not in "biuf" or 0 in values.strides:
            remedy = "Pass it as a sparse matrix or a Dask array."
            reserve(8 * values.size, f"A working copy of {what}", remedy)
        values = as_numbers(values, what, where)
    else:
        refuse_unreal(values.dtype, what)
        values = values if values.format in ("csr", "csc", "coo") else values.tocsr()
        if not _in_range(values.data):
            entries = values.tocoo()
            first = _first_out_of_range(entries.data)[0]
            count = np.count_nonzero(~np.isfinite(entries.data))
            raise _range_error(
                count, entries.data[first], what, where(entries.row[first], entries.col[first])
            )
    return replace(matrix, values=values)


def _checked_chunks(values: Any, what: str, where: Any) -> Any:
    refuse_unreal(values.dtype, what)
    if not values.size:
        return np.empty(values.shape)
    strips = Strips(values)
    count, first_bad, _ = strips.check_values(_LARGEST)
    if first_bad is not None:
        raise _range_error(count, first_bad[2], what, where(*first_bad[:2]))
    return strips


def as_numbers(values: np.ndarray, what: str, where: Any) -> np.ndarray:
    """The array as finite real numbers. `where(*index)` words the place of one that is not."""
    if values.dtype.kind in "OUS":
        if values.dtype.kind != "O" and values.size:
            # Text that looks like numbers is still text, but the entry to name is one that does not.
            index = next(
                (i for i, entry in np.ndenumerate(values) if not _is_number(entry)), (0,) * values.ndim
            )
            raise InputError(
                f"{what} has the text {quote(values[index])} {where(*index)}, and must hold numbers."
            )
        try:
            values = values.astype(float)
        except (TypeError, ValueError) as error:
            index = next(i for i, entry in np.ndenumerate(values) if not _is_number(entry))
            raise InputError(
                f"{what} has {quote(values[index])} {where(*index)}, and must hold numbers."
            ) from error
    refuse_unreal(values.dtype, what)
    if not _in_range(values):
        index = _first_out_of_range(values)
        raise _range_error(np.count_nonzero(~np.isfinite(values)), values[index], what, where(*index))
    return values


def _is_number(entry: Any) -> bool:
    try:
        float(entry)
    except (TypeError, ValueError):
        return entry is None
    return True


def _in_range(values: np.ndarray) -> bool:
    if values.dtype.kind != "f" or not values.size:
        return True
    if isinstance(values, np.ndarray) and values.dtype.char in "fd" and values.flags.forc:
        # A small sum of squares clears every entry in one pass.
        flat = values.ravel(order="K")
        with np.errstate(over="ignore", invalid="ignore"):
            if float(flat @ flat) < _LARGEST**2:
                return True
    return float(values.min()) > -_LARGEST and float(values.max()) < _LARGEST


def _first_out_of_range(values: np.ndarray) -> tuple[int, ...]:
    inside = np.abs(values) < np.float64(_LARGEST)
    return tuple(int(index) for index in np.unravel_index(np.argmin(inside), values.shape))


def _range_error(count: int | np.integer, entry: float, what: str, where: str) -> InputError:
    if np.isfinite(entry):
        return InputError(
            f"{what} has {entry:g} {where}. Values must be under {_LARGEST:g} in size: rescale it."
        )
    total = f" ({count:,} values in all are missing or infinite)" if count > 1 else ""
    kind = "a missing value (NaN)" if np.isnan(entry) else "an infinite value"
    return InputError(f"{what} has {kind} {where}{total}. Drop or fill such values first.")
