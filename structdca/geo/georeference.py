"""Where a DataArray's cells are: its horizontal coordinates, its CRS, and its cell edges."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import xarray as xr

from structdca.errors import InputError, TooLargeError, listing, require

if TYPE_CHECKING:
    from pyproj import CRS

MAX_CELLS = 25_000_000  # A fit of this many reserves 5 GB.
LONLAT = "EPSG:4326"

Gridded = TypeVar("Gridded", xr.DataArray, xr.Dataset)

_ANGLE_NAMES = {"X": ("longitude", "lon", "long", "nav_lon"), "Y": ("latitude", "lat", "nav_lat")}
_ANGLE_UNITS = {"X": ("degrees_east", "degree_east"), "Y": ("degrees_north", "degree_north")}
_PLANE_NAMES = {
    "X": ("x", "easting", "projection_x_coordinate", "grid_longitude"),
    "Y": ("y", "northing", "projection_y_coordinate", "grid_latitude"),
}
_KILOMETRES = ("km", "kilometer", "kilometers", "kilometre", "kilometres")
_SET_CRS = (
    "Name them lon and lat if they are degrees, or import rioxarray and call .rio.write_crs('EPSG:...')."
)


def refuse_large(cells: float, what: str, remedy: str) -> None:
    if cells > MAX_CELLS:
        raise TooLargeError(f"{what} has {cells:,.0f} cells, and the limit is {MAX_CELLS:,}. {remedy}")


def as_crs(value: Any) -> CRS:
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.CRS.from_user_input(value)
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"{str(value)[:60]!r} is not a known CRS. Give one such as 'EPSG:32611'.") from error


def transform(x: np.ndarray, y: np.ndarray, source: Any, target: Any) -> tuple[np.ndarray, np.ndarray]:
    """Move points between two CRSs, with east first and north second in both."""
    pyproj = require("pyproj", "geo")
    source, target = as_crs(source), as_crs(target)
    if source.equals(target, ignore_axis_order=True):
        return x, y
    try:
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"The CRS {source.name!r} cannot be converted to {target.name!r}.") from error
    if np.size(x) == 1:  # pyproj takes an array of one for a scalar, which NumPy deprecates.
        moved = transformer.transform(np.asarray(x).item(), np.asarray(y).item())
        return np.full(np.shape(x), moved[0]), np.full(np.shape(x), moved[1])
    return transformer.transform(x, y)


def check_degrees(longitude: Any, latitude: Any, what: str) -> None:
    """Refuse numbers that cannot be longitudes and latitudes, and say what they may be instead."""
    east, north = (np.nanmax(np.abs(values), initial=0) for values in (longitude, latitude))
    if north <= 90 + 1e-6 and east <= 540:
        return
    if east <= 90 and north <= 360:
        raise InputError(f"{what} has a latitude of ±{north:g}: latitude and longitude look swapped.")
    raise InputError(
        f"{what} has coordinates up to {max(east, north):,.0f}, which are not degrees. "
        "If they are projected, give it its CRS."
    )


def wrap_longitude(longitude: Any, west: float = -180.0) -> Any:
    """The same meridians in [west, west + 360). Those already there keep every digit."""
    return longitude - 360.0 * np.floor((longitude - west) / 360.0)


def _is_angle(coordinate: xr.DataArray, axis: str) -> bool:
    names = {str(coordinate.name).lower(), str(coordinate.attrs.get("standard_name"))}
    return bool(names & set(_ANGLE_NAMES[axis])) or str(coordinate.attrs.get("units")) in _ANGLE_UNITS[axis]


def _is_planar(coordinate: xr.DataArray, axis: str) -> bool:
    names = {str(coordinate.name).lower(), str(coordinate.attrs.get("standard_name"))}
    return bool(names & set(_PLANE_NAMES[axis])) or str(coordinate.attrs.get("axis")) == axis


def _pair(grid: xr.DataArray | xr.Dataset, test: Any) -> tuple[str, str] | None:
    numeric = [grid[name] for name in grid.coords if grid[name].dtype.kind in "fiu"]
    numeric.sort(key=lambda coordinate: coordinate.name not in grid.dims)
    x, y = (next((str(each.name) for each in numeric if test(each, axis)), None) for axis in "XY")
    return None if x is None or y is None else (x, y)


def mapping_name(grid: xr.DataArray | xr.Dataset) -> str | None:
    """The coordinate that holds the CRS, by the CF convention."""
    named = [grid.encoding.get("grid_mapping"), grid.attrs.get("grid_mapping"), "spatial_ref", *grid.coords]
    for name in named:
        if name in grid.coords and {"crs_wkt", "spatial_ref", "grid_mapping_name"} & set(grid[name].attrs):
            return str(name)
    return None


def declared_crs(grid: xr.DataArray | xr.Dataset) -> CRS | None:
    name = mapping_name(grid)
    if name is None:
        return as_crs(grid.attrs["crs"]) if "crs" in grid.attrs else None
    attributes = grid[name].attrs
    text = attributes.get("crs_wkt") or attributes.get("spatial_ref")
    if text:
        return as_crs(text)
    pyproj = require("pyproj", "geo")
    try:
        return pyproj.CRS.from_cf(attributes)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        raise InputError(f"The grid mapping {name!r} does not describe a CRS: {error}") from error


@dataclass(frozen=True)
class Georeference:
    """A grid's east and north coordinates, in the units of its CRS."""

    x: xr.DataArray
    y: xr.DataArray
    crs: CRS

    @property
    def is_rectilinear(self) -> bool:
        return self.x.ndim == self.y.ndim == 1 and self.x.dims != self.y.dims

    def centers(self) -> tuple[xr.Variable, xr.Variable]:
        """x and y at every cell."""
        sizes = {**self.y.sizes, **self.x.sizes}
        return self.x.variable.set_dims(sizes), self.y.variable.set_dims(sizes)

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell edges along x and y, in the coordinates' own direction."""
        if not self.is_rectilinear:
            raise InputError("This needs a grid with one coordinate along each of its two horizontal axes.")
        return _edges(self.x, self.crs.is_geographic), _edges(self.y, False)


def _edges(coordinate: xr.DataArray, periodic: bool) -> np.ndarray:
    centers = coordinate.to_numpy()
    if len(centers) == 1:
        if "cell_size" not in coordinate.attrs:
            raise InputError(f"The grid has one cell along {coordinate.name!r}, so its width is unknown.")
        return centers[0] + np.array([-0.5, 0.5]) * coordinate.attrs["cell_size"]
    if periodic:
        centers = np.unwrap(centers, period=360)
    steps = np.diff(centers)
    if not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(f"The coordinate {coordinate.name!r} is not in order. Sort the grid with sortby().")
    return np.r_[centers[0] - steps[0] / 2, centers[:-1] + steps / 2, centers[-1] + steps[-1] / 2]


def _in_crs_units(coordinate: xr.DataArray, crs: CRS) -> xr.DataArray:
    values = coordinate.to_numpy()
    if values.dtype == np.float32 and values.ndim == 1:
        values = values.astype(str)  # 35.1 was meant, not 35.099998.
    values = values.astype(float)
    attributes = dict(coordinate.attrs)
    if crs.is_projected and str(attributes.get("units")).lower() in _KILOMETRES:
        values = values * (1000 / crs.axis_info[0].unit_conversion_factor)
        del attributes["units"]
    return xr.DataArray(values, dims=coordinate.dims, name=coordinate.name, attrs=attributes)


def horizontal_names(grid: xr.DataArray | xr.Dataset) -> tuple[str, str] | None:
    """The names of the east and north coordinates, preferring x and y to longitude and latitude."""
    return _pair(grid, _is_planar) or _pair(grid, _is_angle)


def locate(grid: xr.DataArray | xr.Dataset, what: str = "The grid", remedy: str = _SET_CRS) -> Georeference:
    """Find a grid's horizontal coordinates and CRS. Longitude and latitude with no CRS are WGS 84."""
    if not isinstance(grid, xr.DataArray | xr.Dataset):
        raise InputError(f"{what} must be an xarray DataArray with coordinates, not {type(grid).__name__}.")
    crs, planar, angles = declared_crs(grid), _pair(grid, _is_planar), _pair(grid, _is_angle)
    plain_degrees = crs is not None and crs.is_geographic and not crs.is_derived
    if angles and (crs is None or plain_degrees):
        names, crs = angles, crs or as_crs(LONLAT)
    elif crs is not None and planar:
        names = planar
    elif crs is not None and angles:
        # Some writers call projected axes lon and lat; true degrees beside a projection are 2-D.
        names, crs = angles, crs if angles[0] in grid.dims else as_crs(LONLAT)
    elif planar:
        raise InputError(
            f"{what} has no CRS, so its coordinates {listing(planar)} cannot be placed. {remedy}"
        )
    else:
        raise InputError(
            f"{what} has no horizontal coordinates: expected x and y, or lon and lat, "
            f"and found {listing(grid.coords) or 'none'}."
        )
    x, y = (_in_crs_units(grid[name], crs) for name in names)
    if x.size == 0 or y.size == 0:
        raise InputError(f"{what} has no cells.")
    if crs.is_geographic:
        check_degrees(x.to_numpy(), y.to_numpy(), what)
    return Georeference(x, y, crs)


def with_crs(grid: Gridded, crs: Any) -> Gridded:
    """Record a CRS as CF asks, in a `spatial_ref` coordinate and on the horizontal coordinates."""
    crs = as_crs(crs)
    previous = mapping_name(grid)
    described = crs.to_cf()
    if described.get("grid_mapping_name") == "azimuthal_equidistant":
        # WKT 2 names this projection by a method that PROJ 9.1 and older cannot use.
        described["crs_wkt"] = crs.to_wkt("WKT1_GDAL")
    described["spatial_ref"] = described["crs_wkt"]
    grid = grid.drop_vars([previous] if previous else [])
    grid = grid.assign_coords(spatial_ref=xr.Variable((), np.int32(0), described))
    axes = {axis.get("axis"): axis for axis in crs.cs_to_cf()}
    for axis, name in zip("XY", horizontal_names(grid) or (), strict=False):
        if name in grid.dims and axis in axes:
            attributes = {**axes[axis], **grid[name].attrs}
            if attributes.get("units") == "metre":
                attributes["units"] = "m"
            grid = grid.assign_coords({name: (name, grid[name].to_numpy(), attributes)})
    layers = grid.data_vars.values() if isinstance(grid, xr.Dataset) else [grid]
    for layer in layers:
        # Arithmetic keeps attributes and drops the encoding, where rioxarray would put this.
        layer.encoding.pop("grid_mapping", None)
        layer.attrs.pop("crs", None)
        if layer.ndim:
            layer.attrs["grid_mapping"] = "spatial_ref"
    return grid


def mapping_attributes(grid: xr.DataArray | xr.Dataset) -> dict[str, Any]:
    """The attributes that tie a new layer to this grid's CRS."""
    name = mapping_name(grid)
    if name is not None:
        return {"grid_mapping": name}
    return {"crs": grid.attrs["crs"]} if "crs" in grid.attrs else {}


def layer_like(grid: xr.DataArray | xr.Dataset, values: xr.Variable, name: str, **attributes: Any) -> Any:
    """A new layer with those of the grid's coordinates that lie along its dimensions."""
    coordinates = {
        key: each.variable for key, each in grid.coords.items() if set(each.dims) <= set(values.dims)
    }
    layer = xr.DataArray(values, coordinates, name=name, attrs={**attributes, **mapping_attributes(grid)})
    return layer.transpose(*(dim for dim in grid.dims if dim in values.dims))


def refuse_other_crs(layer: xr.DataArray, grid: xr.DataArray, what: str) -> None:
    """Equal coordinates mean equal places only in one CRS: every grid from `grid_events` is centred on 0."""
    names = mapping_name(layer), mapping_name(grid)
    if None in names:
        return
    texts = [each.coords[name].attrs.get("crs_wkt") for each, name in zip((layer, grid), names, strict=True)]
    if (texts[0] and texts[0] == texts[1]) or not (horizontal_names(layer) and horizontal_names(grid)):
        return
    own, other = locate(grid), locate(layer)
    x, y = (each.values.flat[[0, -1]] for each in own.centers())
    slack = 0.01 * np.hypot(np.ptp(x), np.ptp(y)) / max(own.x.shape + own.y.shape, default=1)
    if not np.allclose(transform(x, y, own.crs, other.crs), (x, y), rtol=1e-9, atol=slack):
        raise InputError(f"{what} is in another CRS, or has another centre. Compute it on the data's grid.")
