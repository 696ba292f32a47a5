"""Notice a catalog that stops short of its region, and a region that stops short of its events."""

from __future__ import annotations

import numpy as np
import xarray as xr

from structdca.errors import warn
from structdca.geo.georeference import LONLAT, locate, transform, wrap_longitude

_OUTERMOST = 10  # Events whose spread shows how abruptly a side ends. Fewer are noisier; more reach inwards.
_FEWEST_EVENTS = 50  # So that the outermost are at most a fifth of the catalog.
_SAMPLED_PER_AXIS = 200  # Resolves 0.5% of a side, where the warning asks for 2% of the cells.


def _degrees(inside: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude of the true cells."""
    where = locate(inside)
    x, y = (each.transpose(*inside.dims).values[inside.to_numpy()] for each in where.centers())
    return transform(x, y, where.crs, LONLAT)


def _west_of(longitude: np.ndarray) -> float:
    """A meridian in the widest stretch with no events, from which longitudes can be counted."""
    taken = np.flatnonzero(np.bincount(wrap_longitude(longitude, 0.0).astype(int) % 360))
    gaps = np.diff(np.r_[taken, taken[0] + 360])
    return float(taken[gaps.argmax()] + (gaps.max() + 1) / 2)


def cut_to_catalog(inside: xr.DataArray, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """The true cells whose centre is within the events' range of longitude and latitude."""
    west = _west_of(longitude)
    east, north = _degrees(inside)
    longitude, east = wrap_longitude(longitude, west), wrap_longitude(east, west)
    within = (east >= longitude.min()) & (east <= longitude.max())
    within &= (north >= latitude.min()) & (north <= latitude.max())
    cut = inside.to_numpy().copy()
    cut[inside.to_numpy()] = within
    return cut


def warn_if_short(inside: xr.DataArray, longitude: np.ndarray, latitude: np.ndarray) -> None:
    """Warn where events crowd up to a line, and a much wider strip of the region beyond it has none."""
    if len(longitude) < _FEWEST_EVENTS:
        return
    sample = inside.isel(
        {dim: slice(None, None, -(-size // _SAMPLED_PER_AXIS)) for dim, size in inside.sizes.items()}
    )
    if not sample.any():
        return
    west = _west_of(longitude)
    east, north = _degrees(sample)
    longitude, east = wrap_longitude(longitude, west), wrap_longitude(east, west)
    sides = {
        "north": (latitude, north),
        "south": (-latitude, -north),
        "east": (longitude, east),
        "west": (-longitude, -east),
    }
    beyond, abrupt = np.zeros(len(east), bool), False
    for events, cells in sides.values():
        outermost = np.partition(events, -_OUTERMOST)[-_OUTERMOST:]
        past = cells > outermost.max()
        beyond |= past
        abrupt |= past.mean() > 0.02 and np.nanmax(cells) - outermost.max() > 5 * np.ptp(outermost)
    if abrupt:
        first, last = wrap_longitude(np.array([longitude.min(), longitude.max()]))
        warn(
            f"The catalog stops short of the region: its events span longitudes {first:.2f} to {last:.2f} "
            f"and latitudes {latitude.min():.2f} to {latitude.max():.2f}, and the {beyond.mean():.0%} of "
            "cells beyond were counted as 0. Pass observed='catalog' to mask them, or observed='region' "
            "if the catalog does cover them."
        )


def warn_if_cut(distance_km: np.ndarray, radius_km: float) -> None:
    """Warn if a circle that the user did not choose leaves out many of the events, at these distances."""
    inside = np.count_nonzero(distance_km <= radius_km)
    beyond = np.count_nonzero(distance_km <= 1.5 * radius_km) - inside
    if beyond >= max(10, inside / 5):
        warn(
            f"The default region, of radius {radius_km:g} km, holds {inside:,} events, and {beyond:,} more "
            f"lie within {1.5 * radius_km:g} km. If they belong to the sequence, give radius_km= or center=."
        )
