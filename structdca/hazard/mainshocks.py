"""Which event a window's sequence follows, and how far its aftershocks reach."""

from __future__ import annotations

import math
from datetime import timedelta

import numpy as np
import pandas as pd

from structdca.errors import InputError, warn
from structdca.geo.geometries import GEOD, earth_centered
from structdca.geo.georeference import LONLAT, transform
from structdca.spatial.events import largest, numbers, positions, times

_MINUTE, _DAY, _YEAR = timedelta(minutes=1), timedelta(days=1), timedelta(days=365)
# In magnitude, with room for rounding. A largest aftershock is typically 1.2 below its mainshock.
_FAR_LARGER = 1 - 1e-9
_PERIODS = 10  # More isolate a ring's bursts better, but leave its quiet periods fewer events to count.
_RING = 1.25  # Thinner rings find a cluster's edge more closely, but hold fewer events to judge by.
_MOST_GROWTH = 4  # A larger limit holds more distant aftershocks, and more unrelated swarms.
_SMALLEST_RADIUS_KM = 20.0  # It binds below M 6. Wider holds more stray aftershocks, and more background.
# Long strike-slip ruptures reach three times the length that is usual for their magnitude.
_MOST_RUPTURE_LENGTHS = 4
# Steps of at most 2.5 keep a radius to 15 to 38 cells.
_ROUND_CELLS_KM = (0.1, 0.2, 0.5, 1, 2, 5, 10, 20, 50, 100)


def rupture_length_km(magnitude: float) -> float:
    """Wells and Coppersmith (1994), subsurface rupture length for all slip types."""
    return 10 ** (0.59 * magnitude - 2.44)


def places(events: pd.DataFrame) -> np.ndarray:
    """Earth-centred positions in km. At the scale of a sequence, their chords serve as distances."""
    return earth_centered(*transform(*positions(events), LONLAT))


def choose_mainshock(
    events: pd.DataFrame, start: pd.Timestamp | None, end: pd.Timestamp | None
) -> int | None:
    """The row of the event that the window follows. It is never at or after `end`."""
    overall = largest(events)
    if overall is None or (start is None and end is None):
        return overall
    when, magnitude = times(events), numbers(events, "magnitude")
    past = when.notna() if end is None else when < end
    if start is None:
        return _largest_of(magnitude, past)
    row = _largest_of(magnitude, past & (when >= start - _DAY))
    if row is None:
        return None
    opener = _largest_of(magnitude, past & (when >= start - _MINUTE))
    if (
        opener is not None
        and when.iloc[opener] <= start + _MINUTE
        and magnitude[row] - magnitude[opener] < _FAR_LARGER
    ):
        return opener
    # A window late in a sequence holds only aftershocks, and its largest sets off no burst of its own.
    time = when.iloc[row]
    before, after = (when.between(at, at + _DAY, inclusive="neither").sum() for at in (time - _DAY, time))
    if after >= max(3 * before, 10):
        return row
    parent = _far_larger(events, row, when.between(start - _YEAR, start))
    return row if parent is None else parent


def event_at(events: pd.DataFrame, time: pd.Timestamp) -> int:
    """The row of the largest event within a minute of the time."""
    rows = np.flatnonzero((times(events) - time).abs() <= _MINUTE)
    if len(rows) == 0:
        raise InputError(
            f"mainshock= is {str(time)[:19]} UTC, and the catalog has no event within a minute of that."
        )
    return int(rows[largest(events.iloc[rows]) or 0])


def warn_if_overshadowed(events: pd.DataFrame, row: int) -> None:
    """Warn of a far larger event nearby, within a day and a half: the usual sign of a wrong time zone."""
    when = times(events)
    time = when.iloc[row]
    if pd.isna(time):
        return
    rival = _far_larger(events, row, when.between(time - 1.5 * _DAY, time + 1.5 * _DAY))
    if rival is not None:
        magnitude, hours = numbers(events, "magnitude"), (when.iloc[rival] - time).total_seconds() / 3600
        warn(
            f"The mainshock is taken to be an M {magnitude[row]:.1f}, but an M {magnitude[rival]:.1f} came "
            f"{abs(hours):.1f} hours {'later' if hours > 0 else 'earlier'}, at "
            f"{when.iloc[rival].isoformat()[:19]}Z. If you meant that one, check mainshock= and timezone=."
        )


def _largest_of(magnitude: np.ndarray, among: pd.Series | np.ndarray) -> int | None:
    rows = np.flatnonzero(np.asarray(among) & ~np.isnan(magnitude))
    return int(rows[magnitude[rows].argmax()]) if len(rows) else None


def _far_larger(events: pd.DataFrame, row: int, among: pd.Series) -> int | None:
    """The largest event that far exceeds this one, and is within three rupture lengths or 100 km of it."""
    magnitude = numbers(events, "magnitude")
    rivals = among.to_numpy() & (magnitude - magnitude[row] >= _FAR_LARGER)
    for rival in sorted(np.flatnonzero(rivals), key=lambda each: -magnitude[each]):
        gap = np.linalg.norm(np.subtract(*places(events.iloc[[row, rival]])))
        if gap <= max(3 * rupture_length_km(magnitude[rival]), 100):
            return int(rival)
    return None


def default_radius(
    center: tuple[float, float], magnitude: float, vertices: np.ndarray, smallest: float = _SMALLEST_RADIUS_KM
) -> float:
    """1.5 rupture lengths, and room for a nearby fault, rounded up to 5 km."""
    length = rupture_length_km(min(magnitude, 9.5))
    radius = np.fmax(1.5 * length, smallest)
    reach = GEOD.inv(*np.broadcast_to(center, vertices.shape).T, *vertices.T)[2] / 1000
    if reach.min() > max(radius, 100):
        return 5.0 * math.ceil(radius / 5)
    # A fault far longer than the mainshock could break is a map of faults, and not its rupture.
    longest = np.fmax(_MOST_RUPTURE_LENGTHS * length, 300.0)
    radius = max(radius, min(1.5 * reach.max(), 300.0), min(1.15 * reach.max(), longest))
    radius = 5.0 * math.ceil(radius / 5)
    if reach.max() > radius:
        warn(
            f"The fault reaches {reach.max():,.0f} km from the centre, and the default region only "
            f"{radius:g} km. If all of it broke, give radius_km= or center=."
        )
    return radius


def default_cell(radius: float) -> float:
    """A round size in km, with 15 to 38 cells to the radius."""
    return max((size for size in _ROUND_CELLS_KM if 15 * size <= radius), default=radius / 15)


def cluster_radius(distance: np.ndarray, when: pd.Series, radius: float) -> float:
    """Widen a circle, ring by ring, while the next ring holds aftershocks.

    They are told from background by their times: most come in bursts, above the rate of the quiet periods.
    """
    dated = when.notna().to_numpy()
    if not dated.any():
        return radius
    seconds = (when[dated] - when.min()).dt.total_seconds().to_numpy()
    distance, limit = distance[dated], _MOST_GROWTH * radius
    while radius * _RING <= limit:
        ring = seconds[(distance > radius) & (distance <= radius * _RING)]
        steady = _PERIODS * np.quantile(np.histogram(ring, _PERIODS, (0, seconds.max()))[0], 0.25)
        needed = max(len(ring) / 2, 4 * math.sqrt(len(ring)), 0.02 * np.count_nonzero(distance <= radius))
        if len(ring) - steady <= needed:
            break
        radius *= _RING
    return radius
