"""Cut rupture planes, which are polygons whose z is depth in km, into small triangles in space."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.errors import InputError
from structdca.geo.geometries import STEP_METRES, earth_centered, ground_above, shapely
from structdca.geo.georeference import LONLAT, transform

if TYPE_CHECKING:
    from pyproj import CRS

_DEPTH_RANGE_KM = (-9.0, 800.0)  # From above the highest summit to below the deepest earthquakes.


def is_plane(parts: np.ndarray) -> np.ndarray:
    """True for each polygon that leaves the ground."""
    candidates = np.flatnonzero((shapely.get_dimensions(parts) == 2) & shapely.has_z(parts))
    vertices, owner = shapely.get_coordinates(parts[candidates], include_z=True, return_index=True)
    found = np.zeros(len(parts), bool)
    found[candidates[owner[np.nan_to_num(vertices[:, 2]) != 0]]] = True
    return found


def plane_triangles(planes: np.ndarray, crs: CRS) -> np.ndarray:
    """Earth-centred triangles that cover the planes. Each ring is a plane, as in ShakeMap's files."""
    pieces = []
    for ring in shapely.get_rings(planes):
        x, y, depth = shapely.get_coordinates(ring, include_z=True)[:-1].T
        if not (depth.min() >= _DEPTH_RANGE_KM[0] and depth.max() <= _DEPTH_RANGE_KM[1]):
            raise InputError(
                f"A polygon's z runs from {depth.min():g} to {depth.max():g}, which is not a depth in km, "
                "positive down. Convert it, or pass depth=False to ignore it."
            )
        longitude, latitude = transform(x, y, crs, LONLAT)
        vertices = np.column_stack([earth_centered(longitude, latitude), depth])
        pieces.append(vertices[_corners(earth_centered(longitude, latitude, depth), depth)])
    triangles = _subdivide(np.concatenate(pieces))
    return earth_centered(*ground_above(triangles[..., :3]), triangles[..., 3])


def _corners(positions: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Triples of vertex numbers that tile one ring."""
    count = len(depth)
    if count % 2 == 0:
        # A top edge and then the bottom edge backwards: a strip of quadrilaterals, which may bend.
        for shift in range(count):
            order = np.roll(np.arange(count), -shift)
            top, bottom = order[: count // 2], order[: count // 2 - 1 : -1]
            level = np.ptp(depth[top]) + np.ptp(depth[bottom]) < 1e-3
            if depth[top].max() < depth[bottom].min() and (level or shift == 0):
                return np.r_[np.c_[top[:-1], top[1:], bottom[1:]], np.c_[top[:-1], bottom[1:], bottom[:-1]]]
    centered = positions - positions.mean(axis=0)
    flat = centered @ np.linalg.svd(centered, full_matrices=False)[2][:2].T
    outline: Any = shapely.polygons(np.column_stack([flat, np.arange(count)]))
    if not outline.is_valid:
        raise InputError(
            "A rupture plane's outline crosses itself. List its corners in order round the edge."
        )
    tiles = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outline), include_z=True)
    return tiles[:, 2].reshape(-1, 4)[:, :3].round().astype(int)


def _subdivide(triangles: np.ndarray) -> np.ndarray:
    """Halve each longest side until all are short, so that a long plane follows the Earth's curve."""
    done = []
    while len(triangles):
        sides = np.linalg.norm(triangles[..., :3] - np.roll(triangles[..., :3], -1, axis=1), axis=2)
        short = sides.max(axis=1) <= 2 * STEP_METRES / 1000
        done.append(triangles[short])
        turn = (sides[~short].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.moveaxis(np.take_along_axis(triangles[~short], turn[..., None], axis=1), 1, 0)
        middle = (a + b) / 2
        triangles = np.concatenate([np.stack([a, middle, c], axis=1), np.stack([middle, b, c], axis=1)])
    return np.concatenate(done)
