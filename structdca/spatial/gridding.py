"""Count a catalog's events in the cells of a grid."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from structdca.errors import InputError
from structdca.geo import coverage, regions
from structdca.geo.geometries import earth_centered, ground_above
from structdca.geo.georeference import LONLAT, locate, transform, wrap_longitude
from structdca.spatial.events import (
    as_events,
    drop_missing,
    largest,
    numbers,
    optional_time,
    positions,
    select,
    times,
)

if TYPE_CHECKING:
    from structdca.geo.kinds import Events, Shapes, Time

DEFAULT_RADIUS_KM = 150.0  # That of the Ridgecrest study, and about 1.5 rupture lengths of an M 7.5.
DEFAULT_CELL_KM = 5.0  # Also the Ridgecrest study's: 30 cells to that radius.

# In cells. An event that rounding has put just short of an edge is on that edge.
_EDGE_TOLERANCE = 1e-7


def grid_events(
    events: Events,
    center: Shapes | None = None,
    radius_km: float | None = None,
    cell_km: float | None = None,
    start: Time | None = None,
    end: Time | None = None,
    *,
    region: Shapes | xr.DataArray | None = None,
    min_magnitude: float | None = None,
    max_magnitude: float | None = None,
    weight: str | None = None,
    observed: str | None = None,
) -> xr.DataArray:
    """Count events in square cells, with NaN in the cells outside the region.

    A new grid has dimensions (y, x) in metres, on an azimuthal equidistant projection at the centre,
    with cell edges at multiples of the cell size. A cell is in the region if its centre is. An event
    exactly on an edge belongs to the cell east or north of it.

    Parameters
    ----------
    events : GeoDataFrame, DataFrame, path or obspy.Catalog
        Points in any CRS, a table with longitude and latitude columns, or a catalog to read.
    center : (float, float) or point, optional
        (longitude, latitude). By default the middle of `region`, or else the largest event.
    radius_km : float, optional
        The circle's radius. With no `region` it is 150, and a warning says if many events lie just outside.
    cell_km : float, default 5
        The cells' side.
    start, end : str, date or datetime, optional
        Keep times in [start, end). A time with no zone is UTC.
    region : tuple, polygons or DataArray, optional
        A box (west, south, east, north) in degrees or polygons, which a radius cuts further if given.
        Or a DataArray, whose cells, CRS and mask are used as they are.
    min_magnitude, max_magnitude : float, optional
        Keep magnitudes within these limits, both included.
    weight : str, optional
        Sum this column, and not 1 for each event.
    observed : {"region", "catalog"}, optional
        "catalog" masks the empty cells beyond the catalog's range of longitude and latitude. "region"
        takes every cell as observed. So does the default, which warns if the catalog visibly stops short.

    Returns
    -------
    DataArray
        The counts, with their CRS. The attributes `events_counted`, `events_outside` and `events_filtered`
        add up to the catalog's length, and `start` and `end` give the period.

    Raises
    ------
    InputError
        If no event passes the filters or lies in the region, or the region reaches past 5,000 km.
    TooLargeError
        If the grid would have over 25 million cells.

    Examples
    --------
    >>> events = pd.DataFrame({"longitude": [10.01, 10.02, 9.99], "latitude": [45.01, 45.01, 44.99]})
    >>> grid_events(events, center=(10, 45), radius_km=5, cell_km=5).values
    array([[1., 0.],
           [0., 2.]])
    """
    if observed not in (None, "region", "catalog"):
        raise InputError(f"observed= must be 'region' or 'catalog', not {observed!r}.")
    events = as_events(events)
    x, y, crs = positions(events)
    longitude, latitude = transform(x, y, crs, LONLAT)
    placed = np.isfinite(longitude) & np.isfinite(latitude)
    start, end = optional_time(start, "start"), optional_time(end, "end")
    keep = drop_missing(select(events, start, end, min_magnitude, max_magnitude), ~placed, "position")
    weights = None if weight is None else numbers(events, weight)
    if weights is not None:
        keep = drop_missing(keep, ~np.isfinite(weights), f"finite {weight!r}")
    if not keep.any():
        raise InputError("No events are left: none has both a position and the values needed.")

    if isinstance(region, xr.DataArray):
        if not (center is None and radius_km is None and cell_km is None):
            raise InputError(
                "A grid as region= fixes the cells, so leave out center=, radius_km= and cell_km=."
            )
        inside = regions.existing_grid(region)
    else:
        if needs_center({"center": center, "region": region, "radius_km": radius_km}):
            center = _default_center(events, longitude, latitude, placed)
        center = None if center is None else regions.as_center(center)
        if radius_km is None and region is None:
            radius_km = DEFAULT_RADIUS_KM
            places = earth_centered(longitude[keep], latitude[keep])
            middle = earth_centered(*np.array(center)[:, None])
            coverage.warn_if_cut(np.linalg.norm(places - middle, axis=1), radius_km)
        inside = regions.new_grid(center, radius_km, DEFAULT_CELL_KM if cell_km is None else cell_km, region)

    cells = cell_numbers(inside, x[keep], y[keep], crs)
    if (cells < 0).all():
        raise _none_inside(inside, longitude[keep], latitude[keep])
    mask = inside.to_numpy()
    if observed == "catalog":
        mask = coverage.cut_to_catalog(inside, longitude[placed], latitude[placed])
        # A cell that holds an event was observed, even if its centre lies beyond the outermost one.
        occupied = cell_numbers(inside, x[placed], y[placed], crs)
        mask.flat[occupied[occupied >= 0]] = True
    elif observed is None:
        coverage.warn_if_short(inside, longitude[placed], latitude[placed])
    counted = cells >= 0
    totals = np.bincount(cells[counted], None if weights is None else weights[keep][counted], inside.size)

    counts = inside.copy(data=np.where(mask, totals.reshape(mask.shape), np.nan))
    counts.name = "count" if weight is None else str(weight)
    counts.attrs.update(
        long_name="events per cell" if weight is None else f"sum of {weight} per cell",
        events_counted=int(counted.sum()),
        events_outside=int((~counted).sum()),
        events_filtered=int((~keep).sum()),
        **_window(events, keep, start, end),
    )
    limits = {"min_magnitude": min_magnitude, "max_magnitude": max_magnitude}
    counts.attrs.update({name: float(limit) for name, limit in limits.items() if limit is not None})
    return counts


def needs_center(grid: Mapping[str, Any]) -> bool:
    """Whether these keywords of `grid_events` ask for a circle, and leave its centre open."""
    return grid.get("center") is None and (grid.get("region") is None or grid.get("radius_km") is not None)


def cell_numbers(inside: xr.DataArray, x: np.ndarray, y: np.ndarray, crs: Any) -> np.ndarray:
    """The flat position in a boolean grid of the cell that holds each point, or −1 if no true cell does."""
    where = locate(inside)
    x_edges, y_edges = where.edges()
    x, y = transform(x, y, crs, where.crs)
    if where.crs.is_geographic:
        x = wrap_longitude(x, x_edges.min() - _EDGE_TOLERANCE * np.abs(np.diff(x_edges)).min())
    along = {where.x.dims[0]: _bins(x, x_edges), where.y.dims[0]: _bins(y, y_edges)}
    rows, columns = (along[dim] for dim in inside.dims)
    cells = np.where((rows >= 0) & (columns >= 0), rows * inside.shape[1] + columns, -1)
    return np.where((cells >= 0) & inside.to_numpy().ravel()[cells], cells, -1)


def _bins(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    count, descending = len(edges) - 1, edges[0] > edges[-1]
    edges = edges[::-1] if descending else edges
    bins = np.searchsorted(edges - _EDGE_TOLERANCE * np.diff(edges).min(), values, side="right") - 1
    return np.where((bins < 0) | (bins >= count), -1, count - 1 - bins if descending else bins)


def _default_center(
    events: pd.DataFrame, longitude: np.ndarray, latitude: np.ndarray, placed: np.ndarray
) -> tuple[float, float]:
    row = largest(events)
    if row is not None and placed[row]:
        return longitude[row], latitude[row]
    east, north = ground_above(np.median(earth_centered(longitude[placed], latitude[placed]), axis=0))
    return round(float(east), 4), round(float(north), 4)


def _window(events: pd.DataFrame, keep: np.ndarray, start: Any, end: Any) -> dict[str, str]:
    """The period counted: the limits given, or else the first and last event's times."""
    if "time" in events.columns and events["time"].dtype.kind == "M":
        when = times(events)[keep]
        start, end = when.min() if start is None else start, when.max() if end is None else end
    return {name: time.isoformat() for name, time in [("start", start), ("end", end)] if not pd.isna(time)}


def _none_inside(inside: xr.DataArray, longitude: np.ndarray, latitude: np.ndarray) -> InputError:
    problem = f"None of the {len(longitude):,} events is inside the region."
    if (cell_numbers(inside, latitude, longitude, LONLAT) >= 0).any():
        return InputError(f"{problem} Latitude and longitude look swapped: longitude comes first.")
    return InputError(
        f"{problem} They lie around longitude {np.median(longitude):.2f}, latitude {np.median(latitude):.2f}."
    )
