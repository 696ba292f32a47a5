"""Distances from a grid's cells to points, lines, polygons and rupture planes.

Everything is measured between Earth-centred positions, so no projection, pole or meridian is special.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from structdca.errors import InputError, warn
from structdca.geo.geometries import (
    covered,
    earth_centered,
    ground_above,
    paths_of,
    shapely,
    single_parts,
    trace,
)
from structdca.geo.georeference import LONLAT, Georeference, layer_like, locate, refuse_large, transform
from structdca.geo.nearest import nearest_distance
from structdca.geo.planes import is_plane, plane_triangles

if TYPE_CHECKING:
    from pyproj import CRS

    from structdca.geo.kinds import Shapes

_EARTH_RADIUS_KM = 6371.0088  # The WGS 84 ellipsoid's mean radius.
_FAR_KM = 100.0  # A lesser gap, or one under the grid's diagonal, may well be meant, and brings no warning.
_KNOTS = 64  # More pass the check below on wider grids, but each must be projected exactly.
_SPLINE_ERROR_KM = 1e-4  # 10 cm, well under the 2 m by which a traced edge can leave the ground.


def distance_to(grid: xr.DataArray | xr.Dataset, geometry: Shapes, *, depth: bool = True) -> xr.DataArray:
    """The distance in km from each cell's centre to the nearest part of a geometry.

    Parameters
    ----------
    grid : DataArray or Dataset
        Has x and y coordinates and a CRS, or longitude and latitude. Masked cells get a distance too.
    geometry : GeoDataFrame, GeoSeries, path, shapely geometry, point or list of points
        A frame may be in any CRS, and a path is read as a fault. Shapely geometries, a pair and a list of
        pairs (a line) are taken as (longitude, latitude). Inside a polygon the distance is 0.
    depth : bool, default True
        A polygon with z values is a rupture plane, with z its depth in km, and the distance to it runs
        through the ground (R_rup). False measures to its outline on the map instead (R_JB).

    Returns
    -------
    DataArray
        The distances, with the grid's horizontal coordinates and CRS.

    Raises
    ------
    InputError
        If the grid or the geometry cannot be placed on the Earth.
    TooLargeError
        If the grid has over 25 million cells.

    Examples
    --------
    >>> grid = xr.DataArray([[0.0, 0.0]], coords={"lat": [0.0], "lon": [0.5, 2.0]})
    >>> distance_to(grid, [(0, -1), (0, 1)]).round(1).values
    array([[ 55.7, 222.6]])
    """
    where = locate(grid)
    x, y = where.centers()
    refuse_large(x.size, "The grid", "Coarsen it or cut out a part.")
    parts, crs = single_parts(geometry, "The geometry")
    cells = _interpolated_positions(where)
    if cells is None:
        cells = _positions(x.values, y.values, where.crs)
    cells = cells.reshape(-1, 3)
    on_globe = np.isfinite(cells[:, 0])
    if not on_globe.any():
        raise InputError(f"The grid lies outside the area that its CRS, {where.crs.name!r}, can map.")
    cells = cells if on_globe.all() else cells[on_globe]

    planes = is_plane(parts) & bool(depth)
    nearest = np.inf if planes.all() else _along_the_ground(cells, parts[~planes], crs)
    if planes.any():
        nearest = np.minimum(nearest, nearest_distance(cells, plane_triangles(parts[planes], crs)))
    _warn_if_far(np.min(nearest), cells, parts, crs)

    distances = np.full(x.size, np.nan)
    distances[on_globe] = nearest
    values = xr.Variable(x.dims, distances.reshape(x.shape))
    return layer_like(grid, values, "distance", long_name="distance", units="km")


def _positions(x: np.ndarray, y: np.ndarray, crs: CRS) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return earth_centered(*transform(x, y, crs, LONLAT))


def _interpolated_positions(where: Georeference) -> np.ndarray | None:
    """A large grid's positions, by splines through a few of them. None unless those between are right too.

    Inverting a projection at every cell would take most of the time.
    """
    x, y = where.x.to_numpy(), where.y.to_numpy()
    if not where.is_rectilinear or min(x.size, y.size) < 3 * _KNOTS or not np.isfinite(x.sum() + y.sum()):
        return None
    from scipy.interpolate import make_interp_spline

    across, up = (np.linspace(axis.min(), axis.max(), 2 * _KNOTS + 1) for axis in (x, y))
    exact = _positions(*np.meshgrid(across, up), where.crs)
    if not (np.isfinite(exact).all() and np.ptp(across) and np.ptp(up)):
        return None

    def interpolate(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        rows = make_interp_spline(across[::2], exact[::2, ::2], axis=1)(x)
        return make_interp_spline(up[::2], rows)(y)

    return interpolate(x, y) if np.abs(interpolate(across, up) - exact).max() < _SPLINE_ERROR_KM else None


def _along_the_ground(cells: np.ndarray, parts: np.ndarray, crs: CRS) -> np.ndarray:
    chord = nearest_distance(cells, _segments(paths_of(parts), crs))
    arc = 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / (2 * _EARTH_RADIUS_KM), 1))
    polygons = parts[shapely.get_dimensions(parts) == 2]
    if len(polygons):
        arc[covered(polygons, crs, *ground_above(cells), geodesic=True)] = 0
    return arc


def _segments(paths: np.ndarray, crs: CRS) -> np.ndarray:
    """Each vertex joined to the next on its path. A path's last vertex, or a lone point, joins itself."""
    longitude, latitude, owner = trace(paths, crs)
    vertices = earth_centered(longitude, latitude)
    continues = np.r_[owner[1:] == owner[:-1], False]
    ends = vertices[np.arange(len(owner)) + continues]
    needed = continues | ~np.roll(continues, 1)
    return np.stack([vertices, ends, ends], axis=1)[needed]


def _warn_if_far(gap: float, cells: np.ndarray, parts: np.ndarray, crs: CRS) -> None:
    if gap <= _FAR_KM:
        return
    reach = max(_FAR_KM, float(np.linalg.norm(np.ptp(cells, axis=0))))
    if gap <= reach:
        return
    advice = "Check that it is the right one, and its CRS."
    if crs.is_geographic:
        longitude, latitude = shapely.get_coordinates(parts)[0]
        if np.linalg.norm(cells - earth_centered(latitude, longitude), axis=1).min() <= reach:
            advice = "Its latitude and longitude look swapped: longitude comes first."
    warn(f"The fault or geometry is far from the grid, {gap:,.0f} km from the nearest cell. {advice}")
