"""Matrices that are never held in memory: Dask arrays, Zarr stores and linear operators."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np

from structdca.engine.designs import OperatorDesign, is_on_device
from structdca.errors import InputError, listing, require, warn
from structdca.labels import is_a

# Attributes that change what the stored numbers mean. Only xarray applies them.
_PACKING = ("scale_factor", "add_offset", "missing_value", "_FillValue")
# NaN as xarray writes it into a Zarr attribute.
_NAN_SPELLINGS = ("AAAAAAAA+H8=", "NaN", "nan")


def is_chunked(values: Any) -> bool:
    return is_a(values, "dask.array", "Array")


def is_operator(values: Any) -> bool:
    return is_a(values, "scipy.sparse.linalg", "LinearOperator")


def open_store(matrix: Any, what: str) -> Any:
    """A Zarr array, group or path as a Dask array or a chunked DataArray. Anything else is left alone."""
    if isinstance(matrix, str | os.PathLike):
        matrix = _open_path(matrix, what)
    if is_a(matrix, "zarr", "Group"):
        matrix = _only_matrix(matrix, what)
    if not is_a(matrix, "zarr", "Array"):
        return matrix
    for name in _PACKING:
        if name in matrix.attrs and str(matrix.attrs[name]) not in _NAN_SPELLINGS:
            raise InputError(
                f"{what} has the attribute {name!r}, so its stored numbers need decoding. "
                "Open its store with xarray.open_zarr, and pass the variable."
            )
    return _without_fill(matrix, what)


def _without_fill(stored: Any, what: str) -> Any:
    """A Zarr array as a Dask array, with NaN where its fill value marks a missing one."""
    dask = require("dask.array", "dask")
    array, fill = dask.from_zarr(stored), stored.fill_value
    if fill is None or array.dtype.kind not in "iuf" or np.isnan(fill):
        return array
    # In format 2, xarray and NetCDF keep _FillValue here, and not among the attributes.
    if "_ARRAY_DIMENSIONS" in stored.attrs:
        return dask.where(array == fill, np.nan, array)
    if fill not in (0, 1):
        warn(f"{what} has the fill value {fill:g}, which is fitted as data. If it means missing, replace it.")
    return array


def _open_path(path: str | os.PathLike[str], what: str) -> Any:
    folder = Path(path).expanduser()
    if not any((folder / name).is_file() for name in ("zarr.json", ".zarray", ".zgroup")):
        problem = "is not a Zarr store" if folder.exists() else "does not exist on this machine"
        raise InputError(
            f"{what} is the path {str(path)!r}, which {problem}. Read a file with read_dataset or "
            "read_table, and open a remote store with zarr.open or xarray.open_zarr."
        )
    zarr = require("zarr", "dask")
    try:
        return zarr.open(str(folder), mode="r")
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"{what} is the Zarr store {str(path)!r}, which is damaged: {error}") from error


def _only_matrix(group: Any, what: str) -> Any:
    arrays = {name: array for name, array in sorted(group.arrays()) if array.ndim > 1}
    if len(arrays) != 1:
        held = f"the matrices {listing(arrays)}" if arrays else "no matrix"
        raise InputError(f"{what} is a Zarr group with {held}. Open it, and pass the one array to use.")
    ((name, array),) = arrays.items()
    dimensions = getattr(getattr(array, "metadata", None), "dimension_names", None)
    if not (dimensions or "_ARRAY_DIMENSIONS" in array.attrs):
        return array
    import xarray as xr

    require("dask.array", "dask")
    return xr.open_zarr(group.store, group=group.path or None, consolidated=False, chunks={})[name]


def plain_chunks(array: Any) -> Any:
    """A Dask array with known chunk sizes, whose chunks are plain NumPy arrays."""
    if is_on_device(array._meta):
        raise InputError("A Dask array of CuPy chunks cannot be used. Pass one CuPy array, or NumPy chunks.")
    if np.isnan(array.shape).any():
        array = array.copy().compute_chunk_sizes()
    if type(array._meta) is np.ndarray:
        return array
    dtype = np.result_type(array.dtype, np.float32)
    return array.map_blocks(_plain, dtype, meta=np.empty((0,) * array.ndim, dtype))


def _plain(chunk: Any, dtype: np.dtype) -> np.ndarray:
    chunk = chunk.astype(dtype)
    return np.asarray(chunk.todense()) if hasattr(chunk, "todense") else np.ma.filled(chunk, np.nan)


def refuse_unreal(dtype: np.dtype, what: str) -> None:
    if np.dtype(dtype).kind not in "biuf":
        raise InputError(f"{what} must hold real numbers, not {dtype}.")


def check_operator(operator: Any, what: str) -> None:
    """One product each way shows a missing value, or a transpose that is absent or wrong."""
    refuse_unreal(operator.dtype, what)
    random = np.random.default_rng(0)
    left, right = (random.standard_normal(size) for size in operator.shape)
    image = np.array(operator.matvec(right))
    try:
        products = np.array(operator.rmatvec(left))
    except NotImplementedError as error:
        raise InputError(f"{what} is a LinearOperator without rmatvec, which a fit needs.") from error
    if not (np.isfinite(image).all() and np.isfinite(products).all()):
        raise InputError(f"{what} is a LinearOperator whose products hold missing or infinite values.")
    if abs(left @ image - right @ products) > 1e-4 * (np.linalg.norm(image) + np.linalg.norm(products)):
        raise InputError(f"{what} is a LinearOperator whose rmatvec is not the transpose of its matvec.")


class OperatorRows:
    """An operator as a prediction reads it: times a vector, or a few rows at a time."""

    def __init__(self, operator: Any) -> None:
        self.shape, self._transposed = operator.shape, OperatorDesign(operator.H)

    def __matmul__(self, vector: np.ndarray) -> np.ndarray:
        return self._transposed.rmatmul(vector)

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        return self._transposed.columns(np.arange(self.shape[0])[rows]).T
