"""Forecast from the events up to a time, and score that on the events that came later."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from numbers import Real
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from structdca._keywords import BacktestKeywords
from structdca.errors import InputError, StructDCAWarning, TooLargeError, warn
from structdca.geo.geometries import earth_centered
from structdca.geo.georeference import LONLAT, transform
from structdca.hazard import baselines, inputs, scores
from structdca.hazard.aftershocks import least_magnitude
from structdca.hazard.decay import LONGEST_DAYS
from structdca.hazard.forecasting import forecast
from structdca.hazard.mainshocks import choose_mainshock
from structdca.hazard.rate_map import fit_hazard
from structdca.hazard.spans import DAY, INSTANT, Span, as_moment, as_span, is_span
from structdca.spatial.events import as_events, as_time, numbers, optional_time, positions, select, times
from structdca.spatial.gridding import cell_numbers, grid_events, needs_center

if TYPE_CHECKING:
    from structdca._types import PathLike
    from structdca.geo.kinds import Fault, Rasters, Time

METHODS = ("hazard", "uniform", "raw_counts", "gaussian", "adaptive_kernel", "forecast")
COUNTS = ("count_days", "count_observed", "count_lower", "count_median", "count_upper", "count_error")
DEFAULT_CUTOFFS = ("6h", "1d", "7d")
MAX_PAIRS = 20_000_000_000  # The adaptive kernel's work grows with events × cells. This bounds the wait.

_GAUSSIAN_WIDTHS = np.array([0.2, 0.3, 0.4, 0.5, 0.6, 0.8, 1, 1.5, 2, 3, 4, 6, 8, 12, 16])  # In cells.


def backtest(
    events: pd.DataFrame | PathLike,
    fault: Fault | None = None,
    cutoffs: Time | Span | Sequence[Time | Span] | None = None,
    *,
    start: Time | None = None,
    end: Time | None = None,
    covariates: Rasters | None = None,
    horizon: Span = "7d",
    magnitude: float | None = None,
    **grid: Unpack[BacktestKeywords],
) -> pd.DataFrame:
    """Run `fit_hazard` and `forecast` on the events before each cut-off, and score them on the later ones.

    Where the events fell is scored by the information gain per event over a uniform map, in nats, so
    higher is better. How many there were is compared with the forecast's range.

    Parameters
    ----------
    events : DataFrame or path
        A catalog with times, as `grid_events` takes it. Without magnitudes, only maps are scored.
    fault, covariates : optional
        As in `fit_hazard`. The fault is by default the mainshock's epicentre.
    cutoffs : times or spans, optional
        Spans such as "90min", "6h", "1d" or "2w" run from `start`. By default, those of 6 hours, 1 day
        and 7 days that have events on both sides.
    start, end : time, optional
        By default, from just after the mainshock to the end of the catalog. The mainshock is the largest
        event before `end` and the first cut-off. With `start`, it is the one that the window follows.
    horizon : span
        The period after each cut-off whose count is scored. It is cut short where the catalog ends.
    magnitude : float, optional
        The least magnitude in that count. By default, half a unit above the catalog's least, or its
        median if that is higher.
    **grid
        Passed to `grid_events`: center, radius_km, cell_km, region, min_magnitude and so on.

    Returns
    -------
    pandas.DataFrame
        A row for each cut-off, with its `time`, `events_fitted` and `events_scored`. The gains are
        `hazard`, `forecast`, `uniform`, `raw_counts`, `gaussian` (at the width that is best in hindsight)
        and `adaptive_kernel`, and `lead` is the first less the last. Each has a 95% interval, as in
        `hazard_lower` and `hazard_upper`. `count_observed` in `count_days` stands beside the forecast's
        `count_lower`, `count_median` and `count_upper`, and `count_error` is log((median + 1) / (observed
        + 1)). `attrs["reliability"]` holds the columns of the reliability diagram that `plot_backtest` draws.

    Raises
    ------
    InputError
        If a cut-off has no events on one side, or an argument cannot be used.
    TooLargeError
        If the adaptive kernel would pair events with cells more than 2 × 10¹⁰ times.

    Examples
    --------
    >>> lon, lat = np.random.default_rng(0).normal([10, 45], 0.05, (100, 2)).T
    >>> time = pd.date_range("2030-01-01", periods=100, freq="h")
    >>> events = pd.DataFrame({"time": time, "lon": lon, "lat": lat})
    >>> table = backtest(events, (10, 45), "2d", center=(10, 45), radius_km=30, observed="region")
    >>> bool(table.loc["2d", "hazard_lower"] > 0)
    True
    """
    if unknown := set(grid) - BacktestKeywords.__optional_keys__:
        raise InputError(f"backtest has no argument {min(unknown)}=.")
    period = as_span(horizon, "horizon")
    if not 0 < period / DAY <= LONGEST_DAYS:
        raise InputError(f"horizon= must be longer than 0 and at most {LONGEST_DAYS:g} days, not {horizon}.")
    if magnitude is not None and not (isinstance(magnitude, Real) and np.isfinite(magnitude)):
        raise InputError(f"magnitude= must be a number, not {magnitude!r}.")
    window = _open_window(as_events(events), fault, cutoffs, start, end, grid)
    magnitude = _counted_magnitude(window, magnitude, grid)
    scorer, reliability, cells = _Scorer(window.counts), scores.Reliability(), window.cells
    observed = scorer.observed

    rows, maps, smoothed = [], [], []
    for time in window.splits.values():
        fitted = int((window.when < time).sum())
        counts = window.counts.copy()
        counts.values[observed] = scorer.count(cells[:fitted])
        hazard = fit_hazard(counts, window.distance, covariates=covariates)
        if 2 * fitted <= len(cells):
            again = scorer.count(cells[fitted : 2 * fitted])
            reliability.add("hazard", hazard["probability"].values[observed], again)
        row = {"time": time, "events_fitted": fitted, "events_scored": len(cells) - fitted}
        rates = {"hazard": hazard["rate"].values[observed], "raw_counts": counts.values[observed]}
        rates |= {"adaptive_kernel": scorer.adaptive(window.places[:fitted]), "uniform": scorer.area}
        span = min(period, window.end - time)
        if (outlook := _forecast(window, time, span, magnitude, covariates)) is not None:
            rates["forecast"] = outlook["rate"].values[-1][observed]
            coming = window.when.between(time, time + span, inclusive="left").to_numpy()
            came = cells[coming & (window.sizes >= magnitude)]
            reliability.add("forecast", outlook["probability"].values[0][observed], scorer.count(came))
            stated = outlook["count"].values[0]
            figures = [span / DAY, len(came), *stated, np.log1p(stated[1]) - np.log1p(len(came))]
            row |= dict(zip(COUNTS, figures, strict=True))
        rows.append(row)
        maps.append((rates, counts.values))
        smoothed.append(scorer.gaussian_gains(counts.values, scorer.count(cells[fitted:])))

    width = float(scorer.widths[np.mean(smoothed, axis=0).argmax()])
    for row, (rates, so_far) in zip(rows, maps, strict=True):
        row |= scorer.gains(
            rates | {"gaussian": scorer.gaussian(so_far, width)}, cells[row["events_fitted"] :]
        )
    limits = [f"{name}_{side}" for name in (*METHODS, "lead") for side in ("lower", "upper")]
    columns = ["time", "events_fitted", "events_scored", *METHODS, "lead", *limits, *COUNTS]
    table = pd.DataFrame(rows, pd.Index(list(window.splits), name="cutoff"), columns)
    table.attrs = {
        "start": window.start.isoformat(),
        "gaussian_width_km": width,
        "events_outside": window.counts.attrs["events_outside"],
        "reliability": reliability.columns(),
        **({} if magnitude is None else {"magnitude": float(magnitude)}),
    }
    return table


@dataclass(frozen=True)
class _Window:
    """The catalog and its grid. The arrays hold the events that are counted, in order of time."""

    events: pd.DataFrame
    counts: xr.DataArray
    distance: xr.DataArray
    start: pd.Timestamp
    end: pd.Timestamp
    mainshock: pd.Timestamp | None
    splits: dict[str, pd.Timestamp]
    when: pd.Series
    sizes: np.ndarray
    places: np.ndarray
    cells: np.ndarray
    """Positions among the observed cells."""


def _open_window(events: pd.DataFrame, fault: Any, cutoffs: Any, start: Any, end: Any, grid: Any) -> _Window:
    when, (x, y, crs) = times(events), positions(events)
    longitude, latitude = transform(x, y, crs, LONLAT)
    start, end = optional_time(start, "start"), optional_time(end, "end")
    cutoffs = None if cutoffs is None else list(cutoffs) if pd.api.types.is_list_like(cutoffs) else [cutoffs]
    row = known_mainshock(events, start, end, cutoffs)
    shock = None if row is None or pd.isna(when.iloc[row]) else when.iloc[row]
    if start is None:
        start = as_time(when.min() if shock is None else shock + INSTANT, "start")
    if fault is None and row is not None:
        fault = (longitude[row], latitude[row])
    if needs_center(grid) and row is not None and np.isfinite(longitude[row] + latitude[row]):
        grid = grid | {"center": (longitude[row], latitude[row])}

    whole = inputs.checked_counts(grid_events(events, start=start, end=end, **grid))
    observed, cells = whole.notnull().to_numpy(), cell_numbers(whole.notnull(), x, y, crs)
    # grid_events has warned of missing values.
    with warnings.catch_warnings(action="ignore", category=StructDCAWarning):
        selected = select(events, start, end, grid.get("min_magnitude"), grid.get("max_magnitude"))
    counted = np.flatnonzero((cells >= 0) & selected)
    counted = counted[when.iloc[counted].argsort(kind="stable")]
    splits = _splits(cutoffs, start, when.iloc[counted])
    pairs = int(observed.sum()) * sum(int((when.iloc[counted] < time).sum()) for time in splits.values())
    if pairs > MAX_PAIRS:
        raise TooLargeError(
            f"The adaptive kernel would pair events with cells {pairs:,} times, and the limit is "
            f"{MAX_PAIRS:,}. Raise min_magnitude= or cell_km=, or use fewer cut-offs."
        )
    return _Window(
        events=events,
        counts=whole,
        distance=whole.copy(data=inputs.fault_distance(fault, whole)).assign_attrs(units="km"),
        start=start,
        end=when.max() + INSTANT if end is None else min(when.max() + INSTANT, end),
        mainshock=shock,
        splits=splits,
        when=when.iloc[counted],
        sizes=np.full(len(counted), np.nan) if row is None else numbers(events, "magnitude")[counted],
        places=earth_centered(longitude[counted], latitude[counted]),
        cells=(np.cumsum(observed) - 1)[cells[counted]],
    )


def _counted_magnitude(window: _Window, given: float | None, grid: Mapping[str, Any]) -> float | None:
    """The least magnitude whose count is scored, or None if no forecast can be made."""
    limit = -np.inf if grid.get("min_magnitude") is None else grid["min_magnitude"]
    if given is not None and given < limit:
        raise InputError(f"magnitude= ({given:g}) is below min_magnitude= ({limit:g}).")
    sizes = window.sizes[np.isfinite(window.sizes)]
    if window.mainshock is None or grid.get("max_magnitude") is not None or len(sizes) == 0:
        if given is not None:
            raise InputError("magnitude= needs events that have magnitudes, and no max_magnitude=.")
        return None
    if given is not None:
        return given
    # A catalog with no cut-off tails away far below what it lists reliably.
    return round(max(least_magnitude(sizes, np.inf, limit) + 0.5, round(float(np.median(sizes)), 1)), 6)


def _forecast(
    window: _Window, time: pd.Timestamp, span: timedelta, magnitude: float | None, covariates: Any
) -> xr.Dataset | None:
    """For the span, and then for the rest of the window if that is longer."""
    if magnitude is None or window.mainshock is None or window.mainshock >= time:
        return None
    try:
        return forecast(
            window.events,
            time,
            sorted({span, min(LONGEST_DAYS * DAY, window.end - time)}),
            magnitude,
            window.distance,
            mainshock=window.mainshock,
            # A window that opens with the mainshock leaves the forecast its foreshocks.
            start=window.start if window.start > window.mainshock + INSTANT else None,
            covariates=covariates,
            region=window.counts,
            observed="region",
            min_magnitude=window.counts.attrs.get("min_magnitude"),
        ).isel(magnitude=0)
    except InputError as error:
        warn(f"The counts from {time} are not scored. {error}")
        return None


def known_mainshock(
    events: pd.DataFrame, start: pd.Timestamp | None, end: pd.Timestamp | None, cutoffs: list[Any] | None
) -> int | None:
    """The mainshock as of the first cut-off that has one, so that no forecast is told of a later rupture."""
    limits = [
        as_moment(cutoff, start, "cutoffs")
        for cutoff in (DEFAULT_CUTOFFS if cutoffs is None else cutoffs)
        if start is not None or not is_span(cutoff)
    ]
    for limit in sorted(each for each in limits if end is None or each < end):
        if (row := choose_mainshock(events, start, limit)) is not None:
            return row
    return choose_mainshock(events, start, end)


class _Scorer:
    """The baselines on one grid."""

    def __init__(self, grid: xr.DataArray) -> None:
        self.observed = grid.notnull().to_numpy()
        height, width, self.area = (each[self.observed] for each in inputs.measure_cells(grid))
        self.sides = float(np.median(height)), float(np.median(width))
        self.cell_km = float(np.sqrt(np.median(self.area)))
        self.widths = _GAUSSIAN_WIDTHS * self.cell_km
        self.centers = inputs.cell_centers(grid)

    def count(self, cells: np.ndarray) -> np.ndarray:
        return np.bincount(cells, minlength=len(self.area))

    def adaptive(self, places: np.ndarray) -> np.ndarray:
        return baselines.adaptive_kernel(places, self.centers, self.cell_km / 2) * self.area

    def gaussian(self, counts: np.ndarray, width: float) -> np.ndarray:
        return baselines.gaussian_smoothing(counts, width, self.sides)[self.observed]

    def gaussian_gains(self, counts: np.ndarray, later: np.ndarray) -> list[float]:
        return [
            baselines.information_gain(self.gaussian(counts, each), later, self.area) for each in self.widths
        ]

    def gains(self, rates: dict[str, np.ndarray], later: np.ndarray) -> dict[str, float]:
        """Each map's gain with its interval, from the cells of the later events in order of time."""
        each = {name: baselines.log_ratios(rate, self.area)[later] for name, rate in rates.items()}
        each["lead"] = each["hazard"] - each["adaptive_kernel"]
        return {
            name + part: value
            for name, gains in each.items()
            for part, value in zip(("", "_lower", "_upper"), scores.mean_and_interval(gains), strict=True)
        }


def _splits(cutoffs: Any, start: pd.Timestamp, when: pd.Series) -> dict[str, pd.Timestamp]:
    """The time of each cut-off, by its label."""
    first, last = when.min(), when.max()
    span = f"The events in the region run from {first} to {last}"
    if cutoffs is None:
        usable = [each for each in DEFAULT_CUTOFFS if first < as_moment(each, start, "cutoffs") <= last]
        if not usable:
            raise InputError(
                f"None of 6 hours, 1 day and 7 days has events on both sides. {span}: set cutoffs=."
            )
        cutoffs = usable
    splits = {}
    for cutoff in cutoffs:
        time = splits[str(cutoff)] = as_moment(cutoff, start, "cutoffs")
        if not first < time <= last:
            lacking = "before it to fit" if time <= first else "after it to score"
            raise InputError(f"The cut-off {cutoff} has no events {lacking}. {span}.")
    if not splits:
        raise InputError("cutoffs= is empty.")
    return splits
