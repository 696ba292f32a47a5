"""Fits as NetCDF files: the results at the root for any reader, and the whole fit in the group `state`."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from structdca.errors import InputError
from structdca.io.atomic import replacing
from structdca.io.text import refusing
from structdca.results.fit import Fit
from structdca.state import FORMAT_VERSION, fit_from_state, fit_to_state

_DAMAGE = (AttributeError, KeyError, OSError, RuntimeError, ValueError)


def save(fit: Fit, path: str | os.PathLike[str]) -> None:
    text, arrays = fit_to_state(fit)
    variables = {"header": np.frombuffer(text.encode(), np.uint8)}
    variables |= {f"array_{number}": array for number, array in enumerate(arrays)}
    results = _storable(fit.to_xarray().assign_attrs(structdca_format_version=FORMAT_VERSION))
    with replacing(path) as scratch:
        results.to_netcdf(scratch, engine="h5netcdf")
        with h5netcdf.File(scratch, "a") as file:
            group = file.create_group("state")
            group.attrs["arrays"] = len(arrays)
            for name, values in variables.items():
                if values.size:
                    group.dimensions[f"{name}_size"] = values.size
                    values = values.astype(np.float32) if values.dtype == np.float16 else values
                    group.create_variable(name, (f"{name}_size",), data=values, fletcher32=True)


def load(path: str | os.PathLike[str]) -> Fit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one. No code is run from the file.

    Parameters
    ----------
    path : str or Path
        The NetCDF file.

    Returns
    -------
    Fit

    Raises
    ------
    InputError
        If the file is not a saved fit, is damaged, or is from a later release.
    OSError
        If it cannot be opened.

    Examples
    --------
    >>> import tempfile
    >>> import structdca as sd
    >>> X = np.random.default_rng(0).normal(size=(50, 10))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sd.fit(X[:, :9], 3 * X[:, 2] + X[:, 9]).save(f"{folder}/fit.nc")
    ...     np.flatnonzero(sd.load(f"{folder}/fit.nc").selected).tolist()
    [2]
    """
    source = Path(path).expanduser()
    with source.open("rb") as stream:
        signature = stream.read(4)
    if signature != b"\x89HDF":
        raise InputError(f"{path} is not a fit saved by structdca.")
    with refusing(f"{path} is damaged or incomplete", *_DAMAGE), h5netcdf.File(source, "r") as file:
        if "state" not in file.groups:
            if "structdca_format_version" in file.attrs:
                raise InputError(
                    f"{path} holds a fit's results, but another program has saved it without the "
                    "group 'state', which a Fit needs. Open it with xarray."
                )
            raise InputError(f"{path} is not a fit saved by structdca.")
        group = file.groups["state"]
        names = [f"array_{number}" for number in range(int(group.attrs["arrays"]))]
        arrays = [group[name][...] if name in group.variables else np.empty(0) for name in names]
        text = group["header"][...].tobytes().decode()
    return fit_from_state((text, arrays))


def _storable(dataset: xr.Dataset) -> xr.Dataset:
    """Labels and attributes that NetCDF has no type for become text. The group `state` keeps theirs."""
    stacked = [dim for dim, index in dataset.indexes.items() if dim in dataset.dims and index.nlevels > 1]
    dataset = dataset.reset_index(stacked).copy()
    for name, coordinate in list(dataset.coords.items()):
        if not isinstance(coordinate.dtype, np.dtype) or coordinate.dtype.kind in "OU":
            labels = [str(label).replace("\0", "") for label in coordinate.to_numpy().ravel()]
            dataset.coords[name] = (coordinate.dims, np.array(labels, object).reshape(coordinate.shape))
    for variable in dataset.variables.values():
        variable.attrs = {str(key): _attribute(value) for key, value in variable.attrs.items()}
    names = {*dataset.variables, *dataset.dims}
    plain = {name: str(name).replace("/", "_") or "_" for name in names}
    if "state" in plain:
        plain["state"] = "state_"
    return dataset.rename({name: text for name, text in plain.items() if name != text})


def _attribute(value: Any) -> Any:
    is_numeric = (
        isinstance(value, int | float | np.number | np.ndarray) and np.asarray(value).dtype.kind in "iuf"
    )
    return value if is_numeric else str(value)
