"""Check the inputs of `fit_hazard`, and bring its other layers onto the cells of the counts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from structdca.errors import InputError, TooLargeError, listing, quote
from structdca.geo.geometries import earth_centered, shapely, single_parts
from structdca.geo.georeference import (
    LONLAT,
    Georeference,
    declared_crs,
    locate,
    transform,
    wrap_longitude,
)
from structdca.labels import is_a
from structdca.spatial.distances import distance_to

MAX_CELLS = 1_000_000  # The model reserves 1 kB a cell, so 1 GB here.
MAX_COVARIATES = 50  # Each adds 80 bytes a cell, so 4 GB on the largest grid.


def as_map(layer: Any, what: str) -> xr.DataArray:
    """The layer in memory as numbers, with dimensions (north, east)."""
    if isinstance(layer, xr.Dataset):
        raise InputError(f"{what} is a Dataset. Pass one of its variables: {listing(layer.data_vars)}.")
    where = locate(layer, what)
    where.edges()
    dims = (*where.y.dims, *where.x.dims)
    layer = layer.squeeze([dim for dim in layer.dims if dim not in dims and layer.sizes[dim] == 1], drop=True)
    if layer.ndim > 2:
        others = listing(dim for dim in layer.dims if dim not in dims)
        raise InputError(f"{what} must be a single map, but varies along {others}. Select or sum along it.")
    if layer.dtype.kind not in "fiub":
        raise InputError(f"{what} must hold numbers, not {layer.dtype}.")
    return layer.transpose(*dims)


def refuse_cells(grid: xr.DataArray, bad: np.ndarray, problem: str, remedy: str = "") -> None:
    """Raise if any cell is bad, and say where the first is."""
    if bad.any():
        first = np.argwhere(bad)[0]
        place = ", ".join(f"{dim} {grid[dim].values[at]:g}" for dim, at in zip(grid.dims, first, strict=True))
        raise InputError(f"{problem} in {bad.sum():,} of the cells, first at {place}. {remedy}".rstrip())


def checked_counts(counts: Any) -> xr.DataArray:
    grid = as_map(counts, "The grid of counts")
    if grid.size > MAX_CELLS:
        raise TooLargeError(
            f"The grid has {grid.size:,} cells, and the hazard model's limit is {MAX_CELLS:,}. "
            "Use larger cells or a smaller region."
        )
    values = grid.to_numpy().astype(float)
    if np.isnan(values).all():
        raise InputError("Every cell of the counts is masked (NaN).")
    refuse_cells(grid, np.abs(values) > 1e9, "The counts are infinite or above 10⁹")
    refuse_cells(grid, values < 0, "The counts are negative", "Mark unobserved cells with NaN.")
    fractional = np.abs(values - values.round()) > 1e-6
    refuse_cells(grid, fractional, "The counts are not whole numbers", "Pass events per cell, untransformed.")
    if not (values > 0.5).any():
        raise InputError(
            "The counts are all 0, so there is no pattern to fit. Widen the window or the region."
        )
    return grid.copy(data=values.round())


def cell_corners(where: Georeference) -> tuple[np.ndarray, np.ndarray]:
    """The longitudes and latitudes at which cell edges cross."""
    x_edges, y_edges = where.edges()
    if where.crs.is_geographic:
        y_edges = np.clip(y_edges, -90, 90)
    x, y = np.meshgrid(x_edges, y_edges)
    return transform(x, y, where.crs, LONLAT)


def cell_centers(grid: xr.DataArray) -> np.ndarray:
    """The observed cells' earth-centred positions in km."""
    where = locate(grid)
    x, y = (each.values[grid.notnull().values] for each in where.centers())
    return earth_centered(*transform(x, y, where.crs, LONLAT))


def measure_cells(grid: xr.DataArray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cell's height and width in km and its area in km², on the ground and not on the map."""
    with np.errstate(invalid="ignore"):
        corners = earth_centered(*cell_corners(locate(grid)))
    up, across = np.diff(corners, axis=0), np.diff(corners, axis=1)
    up, across = (up[:, 1:] + up[:, :-1]) / 2, (across[1:] + across[:-1]) / 2
    height, width, area = (np.linalg.norm(each, axis=-1) for each in (up, across, np.cross(up, across)))
    refuse_cells(grid, grid.notnull().values & ~(area > 0), "The grid lies off the globe", "Check its CRS.")
    return height, width, area


def on_cells(layer: Any, grid: xr.DataArray, what: str) -> np.ndarray:
    """A layer's values on the grid, finite wherever the counts are observed."""
    if isinstance(layer, str | os.PathLike):
        from structdca.io.rasters import read_raster

        layer = read_raster(layer)
    if not isinstance(layer, xr.DataArray):
        raise InputError(f"{what} must be a DataArray or a raster's path, not {type(layer).__name__}.")
    if _same_cells(layer, grid):
        if layer.dtype.kind not in "fiub":
            raise InputError(f"{what} must hold numbers, not {layer.dtype}.")
        values = layer.broadcast_like(grid).transpose(*grid.dims).to_numpy().astype(float)
    else:
        values = _resample(as_map(layer, what), grid)
    missing = grid.notnull().values & ~np.isfinite(values)
    refuse_cells(grid, missing, f"{what} has no value", "Fill it there, or set those counts to NaN.")
    return values


def _same_cells(layer: xr.DataArray, grid: xr.DataArray) -> bool:
    if not set(layer.dims) <= set(grid.dims) or any(
        layer.sizes[dim] != grid.sizes[dim] for dim in layer.dims
    ):
        return False
    crs = declared_crs(layer)
    if crs is not None and not crs.equals(locate(grid).crs, ignore_axis_order=True):
        return False
    return all(dim not in layer.coords or np.array_equal(layer[dim], grid[dim]) for dim in layer.dims)


def _resample(layer: xr.DataArray, grid: xr.DataArray) -> np.ndarray:
    """The mean of the layer at points spread evenly over each cell, leaving out those with no value."""
    source, target = locate(layer), locate(grid)
    (x_source, y_source), (x_edges, y_edges) = source.edges(), target.edges()
    values = layer.to_numpy()
    total, found = np.zeros(grid.shape), np.zeros(grid.shape)
    side = int(np.clip(np.sqrt(2e6 / grid.size), 2, 10))
    shares = (np.arange(side) + 0.5) / side
    across = (x_edges[:-1, None] + shares * np.diff(x_edges)[:, None]).ravel()
    for share in shares:
        x, y = np.meshgrid(across, y_edges[:-1] + share * np.diff(y_edges))
        x, y = transform(x, y, target.crs, source.crs)
        if source.crs.is_geographic:
            x = wrap_longitude(x, x_source.min())
        rows, columns = np.digitize(y, y_source) - 1, np.digitize(x, x_source) - 1
        inside = (rows >= 0) & (rows < values.shape[0]) & (columns >= 0) & (columns < values.shape[1])
        sample = np.where(inside, values[rows * inside, columns * inside], np.nan).reshape(*grid.shape, side)
        total += np.nansum(sample, axis=-1)
        found += (~np.isnan(sample)).sum(axis=-1)
    return np.where(found > 0, total / np.maximum(found, 1), np.nan)


def fault_distance(fault: Any, grid: xr.DataArray) -> np.ndarray:
    """The distance in km to the nearest of the faults."""
    if fault is None:
        raise InputError("A fault is needed. If none is mapped, give the epicentre as (longitude, latitude).")
    if isinstance(fault, xr.DataArray):
        if str(fault.attrs.get("units", "km")).lower() not in ("km", "kilometers", "kilometres"):
            raise InputError(f"The distances must be in km, not {fault.attrs['units']!r}.")
        distance = on_cells(fault, grid, "The distance")
        refuse_cells(grid, grid.notnull().values & (distance < 0), "The distance is negative")
        return distance
    if isinstance(fault, list | tuple) and any(map(_is_whole_fault, fault)):
        return np.min([fault_distance(each, grid) for each in fault], axis=0)
    return distance_to(grid, fault).to_numpy()


def fault_vertices(fault: Any) -> list[np.ndarray]:
    """Rows of longitude and latitude, for each of the faults that is a geometry."""
    if fault is None or isinstance(fault, xr.DataArray):
        return []
    if isinstance(fault, list | tuple) and any(map(_is_whole_fault, fault)):
        return [vertices for each in fault for vertices in fault_vertices(each)]
    parts, crs = single_parts(fault, "The fault")
    x, y = shapely.get_coordinates(parts).T
    return [np.column_stack(transform(x, y, crs, LONLAT))]


def _is_whole_fault(item: Any) -> bool:
    """True unless this may be one of the numbers or pairs that make up a point or a line."""
    if isinstance(item, list | tuple | np.ndarray):
        return len(item) > 0 and isinstance(item[0], list | tuple | np.ndarray)
    kinds = str | os.PathLike | shapely.Geometry | xr.DataArray
    return isinstance(item, kinds) or is_a(item, "geopandas", "GeoDataFrame", "GeoSeries")


def covariate_layers(covariates: Any, grid: xr.DataArray) -> dict[str, np.ndarray]:
    """Each covariate's values in the observed cells, by name."""
    if covariates is None:
        return {}
    if isinstance(covariates, Mapping):
        named = [(str(name), layer) for name, layer in covariates.items()]
    else:
        layers = covariates if isinstance(covariates, list | tuple) else [covariates]
        named = [(_name(layer, number), layer) for number, layer in enumerate(layers, 1)]
    if len(named) > MAX_COVARIATES:
        raise TooLargeError(f"There are {len(named):,} covariates, and the limit is {MAX_COVARIATES}.")
    columns: dict[str, np.ndarray] = {}
    for name, layer in named:
        if name in columns:
            raise InputError(f"Two covariates are named {quote(name)}. Pass a dict, with a name for each.")
        values = columns[name] = on_cells(layer, grid, f"The covariate {quote(name)}")[grid.notnull().values]
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            raise InputError(f"The covariate {quote(name)} is the same in every observed cell. Leave it out.")
    return columns


def _name(layer: Any, number: int) -> str:
    if isinstance(layer, str | os.PathLike):
        return Path(layer).stem
    return str(getattr(layer, "name", None) or f"covariate_{number}")
