"""A whole fit as JSON text and numeric arrays. Saved files, pickles and R's fit objects all hold this."""

from __future__ import annotations

import datetime
import json
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca._version import __version__
from structdca.engine.estimate import from_arrays, to_arrays
from structdca.errors import InputError
from structdca.inputs.matrix import Samples
from structdca.labels import Features, is_a
from structdca.results.fit import Fit
from structdca.results.multinomial import fit_class

if TYPE_CHECKING:
    import xarray as xr

FORMAT_VERSION = 2
State = tuple[str, list[np.ndarray]]


def fit_to_state(fit: Fit) -> State:
    arrays: list[np.ndarray] = []
    parts = {
        "estimate": to_arrays(fit.estimate),
        "features": fit.features,
        "samples": fit.samples,
        "covariates": fit.covariates,
        "structure": None if fit.structure is None else fit.structure.to_arrays(),
        "classes": fit.classes,
        "has_offset": fit.has_offset,
        "notes": fit.notes,
    }
    header = {"format_version": FORMAT_VERSION, "written_by": __version__, "fit": _encode(parts, arrays)}
    return json.dumps(header), arrays


def fit_from_state(state: State) -> Fit:
    text, arrays = state
    try:
        header = json.loads(text)
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"it has format version {header['format_version']}, from structdca {header['written_by']}, "
                f"and this release reads versions up to {FORMAT_VERSION}. Upgrade structdca"
            )
        parts = _decode(header["fit"], arrays)
        parts["estimate"] = from_arrays(parts["estimate"])
        if parts["structure"] is not None:
            from structdca.constraints import BoundStructure

            parts["structure"] = BoundStructure.from_arrays(parts["structure"])
        return fit_class(parts["estimate"].family)(**parts)
    except InputError as error:
        raise InputError(f"Cannot read the saved fit: {str(error).rstrip('.')}.") from error
    except (AttributeError, KeyError, IndexError, TypeError, ValueError) as error:
        raise InputError(f"Cannot read the saved fit: it is damaged ({error!r}).") from error


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Plain JSON values stay as they are. Anything else becomes {kind: parts}."""

    def tagged(kind: str, *parts: Any) -> dict[str, list[Any]]:
        return {kind: [_encode(part, arrays) for part in parts]}

    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        return value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, bytes):
        return tagged("bytes", value.decode("latin-1"))
    if isinstance(value, datetime.datetime | datetime.timedelta | np.datetime64 | np.timedelta64):
        import pandas as pd

        return tagged("only", pd.Index([value]))
    if isinstance(value, datetime.date):
        return tagged("date", value.year, value.month, value.day)
    if is_a(value, "pandas", "Period"):
        return tagged("period", value.ordinal, value.freqstr)
    if is_a(value, "pandas", "Interval"):
        return tagged("interval", value.left, value.right, value.closed)
    if isinstance(value, list | tuple):
        return tagged("list" if isinstance(value, list) else "tuple", *value)
    if isinstance(value, dict):
        return tagged("dict", *value.items())
    if isinstance(value, Features):
        return tagged("features", value.count, value.names, value.grid)
    if isinstance(value, Samples):
        return tagged("samples", value.count, value.names, value.dimension, value.grid)
    if is_a(value, "xarray", "DataArray"):
        mapping = value.encoding.get("grid_mapping")
        return tagged("grid", value.to_numpy(), _coordinates(value), value.dims, value.attrs, mapping)
    if is_a(value, "pandas", "MultiIndex"):
        return tagged("levels", *(value.get_level_values(level) for level in range(value.nlevels)))
    if is_a(value, "pandas", "RangeIndex"):
        return tagged("range", value.start, value.stop, value.step, value.name)
    if is_a(value, "pandas", "DatetimeIndex") and value.tz is not None:
        return tagged("zoned", value.tz_convert(None), _zone_name(value))
    if is_a(value, "pandas", "Index"):
        return tagged("index", value.to_numpy(), value.name)
    if isinstance(value, np.ndarray):
        if value.dtype.kind in "mM":
            return tagged("times", value.astype(np.int64), str(value.dtype))
        if value.dtype.kind not in "biuf":
            return tagged(
                "text" if value.dtype.kind == "U" else "objects", value.shape, *value.ravel().tolist()
            )
        flat = value.ravel().view(np.uint8) if value.dtype == bool else value.ravel()
        # X and the selection's statistics are each held in several places, and written once.
        same = [at for at, old in enumerate(arrays) if old.__array_interface__ == flat.__array_interface__]
        arrays += [flat] * (not same)
        return {"array": [same[0] if same else len(arrays) - 1, value.dtype.name, *value.shape]}
    return str(value)


def _coordinates(grid: xr.DataArray) -> dict[Any, tuple[Any, ...]]:
    """Each coordinate's dimensions, values and attributes. A stacked dimension holds its own levels."""
    coordinates = {}
    for name, coordinate in grid.coords.items():
        index = grid.indexes.get(name)
        stacked = index is not None and index.nlevels > 1
        if (
            name in grid.dims
            and index is not None
            and (stacked or not isinstance(coordinate.dtype, np.dtype))
        ):
            coordinates[name] = (coordinate.dims, index, coordinate.attrs)
        elif not stacked:
            coordinates[name] = (coordinate.dims, coordinate.to_numpy(), coordinate.attrs)
    return coordinates


def _zone_name(times: Any) -> str:
    """A name that gives these times their zone again. Failing that, UTC keeps the instants."""
    # dateutil's zones print as tzfile('/usr/share/zoneinfo/Europe/Rome').
    name = str(times.tz).rpartition("zoneinfo/")[2].removesuffix("')")
    try:
        same = times.tz_convert(name).tz_localize(None).equals(times.tz_localize(None))
    except (ImportError, KeyError, OSError, ValueError):
        same = False
    return name if same else "UTC"


def _decode(value: Any, arrays: list[np.ndarray]) -> Any:
    if not isinstance(value, dict):
        return value
    ((kind, encoded),) = value.items()
    parts = [_decode(part, arrays) for part in encoded]
    if kind == "array":
        return np.asarray(arrays[parts[0]], parts[1]).reshape(parts[2:])
    if kind in ("list", "tuple", "dict"):
        return {"list": list, "tuple": tuple, "dict": dict}[kind](parts)
    if kind == "features":
        return Features(*parts)
    if kind == "samples":
        return Samples(*parts)
    if kind == "bytes":
        return parts[0].encode("latin-1")
    if kind == "date":
        return datetime.date(*parts)
    if kind == "only":
        return parts[0][0]
    if kind == "times":
        return parts[0].astype(parts[1])
    if kind == "text":
        return np.array(parts[1:], str).reshape(parts[0])
    if kind == "objects":
        return np.fromiter(parts[1:], object).reshape(parts[0])
    return _grid(*parts) if kind == "grid" else _pandas(kind, parts)


def _grid(values: np.ndarray, coords: Any, dims: Any, attrs: Any, grid_mapping: str | None) -> xr.DataArray:
    import xarray as xr

    stacked = {name: parts[1] for name, parts in coords.items() if is_a(parts[1], "pandas", "MultiIndex")}
    plain = {name: parts for name, parts in coords.items() if name not in stacked}
    grid = xr.DataArray(values, plain, dims, attrs=attrs)
    for name, index in stacked.items():
        grid = grid.assign_coords(xr.Coordinates.from_pandas_multiindex(index, name))
    if grid_mapping is not None:
        grid.encoding["grid_mapping"] = grid_mapping
    return grid


def _pandas(kind: str, parts: list[Any]) -> Any:
    import pandas as pd

    if kind == "period":
        return pd.Period(ordinal=parts[0], freq=parts[1])
    if kind == "interval":
        return pd.Interval(*parts)
    if kind == "levels":
        return pd.MultiIndex.from_arrays(parts)
    if kind == "range":
        return pd.RangeIndex(*parts[:3], name=parts[3])
    if kind == "zoned":
        return parts[0].tz_localize("UTC").tz_convert(parts[1])
    if kind == "index":
        return pd.Index(parts[0], name=parts[1], tupleize_cols=False)
    raise ValueError(f"unknown kind {kind!r}")
