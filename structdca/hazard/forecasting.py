"""An aftershock forecast: how many events, how large, where and by when."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from datetime import timedelta
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from structdca._keywords import ForecastKeywords
from structdca.errors import ConvergenceWarning, InputError, TooLargeError, warn
from structdca.geo.georeference import layer_like, mapping_attributes
from structdca.hazard.aftershocks import ENOUGH_EVENTS, Aftershocks, gather
from structdca.hazard.banded import Array
from structdca.hazard.decay import LONGEST_DAYS, MAGNITUDE_STEP, Posterior, fit_decay
from structdca.hazard.futures import Futures, count_quantiles, simulate
from structdca.hazard.outlook import DISCLAIMER, as_listed
from structdca.hazard.places import Places, place_events
from structdca.hazard.spans import DAY, Span, as_span
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from structdca._types import PathLike, Seed
    from structdca.geo.kinds import Fault, Rasters, Time

HORIZONS, MAGNITUDES = ("1d", "7d", "30d"), (3, 4, 5, 6)
QUANTILES = (0.025, 0.5, 0.975)  # The median, and the 95% range.
MAX_MAPS = 1000  # Each map is a pass over the grid. This bounds the wait.
_LOWEST, _HIGHEST = -3.0, 9.5  # From microearthquakes to the largest on record.
_FAN_STEPS = 10  # More draw a smoother fan, but each takes counts from every run.


def forecast(
    events: pd.DataFrame | PathLike,
    at: Time | Span | None = None,
    horizons: Span | Sequence[Span] = HORIZONS,
    magnitudes: float | Sequence[float] = MAGNITUDES,
    fault: Fault | None = None,
    *,
    mainshock: Time | Mapping[str, object] | pd.Series | None = None,
    start: Time | None = None,
    covariates: Rasters | None = None,
    seed: Seed = 0,
    **grid: Unpack[ForecastKeywords],
) -> xr.Dataset:
    """Forecast how many aftershocks will come, how large, where and by when.

    The productivity, the decay, the b-value and the catalog's changing completeness are learned from the
    sequence. They start from generic values, so a mainshock alone is enough. This is a research tool and
    no official forecast, and it does not model shaking.

    Parameters
    ----------
    events : DataFrame or path
        A catalog with times and magnitudes, as `grid_events` takes it. Only events before `at` are used.
    at : time or span, optional
        When the forecast begins: a time, or a span after the mainshock such as "6h". By default, just
        after the catalog's last event.
    horizons : span or list of spans
        The periods' lengths, such as "90min", "1d" or "2w", each of a year at most. All begin at `at`.
    magnitudes : float or list of floats
        Each counts the events that the catalog would list at that magnitude or more.
    fault : geometry, path or list of them, optional
        As in `fit_hazard`. By default, the mainshock's epicentre.
    mainshock : time or dict, optional
        The time of an event in the catalog, or a dict of `time`, `longitude`, `latitude` and `magnitude`
        for one that it lacks or misstates. By default, the largest event before `at`.
    start : time, optional
        Fit only the aftershocks from this time on, as when the catalog begins late.
    covariates : rasters, optional
        As in `fit_hazard`.
    seed : int or Generator
        Of the simulated futures.
    **grid
        Passed to `grid_events`: center, radius_km, cell_km, region, observed and min_magnitude. By default
        the region is a circle of 150 km about the epicentre, or wider if the rupture needs it.

    Returns
    -------
    xarray.Dataset
        For each `horizon` and `magnitude`: the region's `expected` number, its `count` at each `quantile`
        (0.025, 0.5 and 0.975), the `chance` of at least one, and the maps `rate` and `probability`.
        `learned` holds the same quantiles of each `parameter`. The other variables serve `plot_forecast`
        and `write_csep`.

    Raises
    ------
    InputError
        If no event comes before `at`, or an argument cannot be used.
    TooLargeError
        Past 1,000 maps or 1,000,000 cells, or if the maps would not fit in memory.

    Examples
    --------
    >>> shock = pd.DataFrame({"time": ["2030-01-01"], "longitude": 13.0, "latitude": 42.0, "magnitude": 6.5})
    >>> outlook = forecast(shock, horizons=["1d", "7d"], magnitudes=[4, 5], radius_km=40, observed="region")
    >>> outlook["rate"].dims
    ('horizon', 'magnitude', 'y', 'x')
    >>> bool(0.3 < outlook["chance"].sel(horizon="7d", magnitude=5) < 0.7)
    True
    """
    if unknown := set(grid) - ForecastKeywords.__optional_keys__:
        raise InputError(f"forecast has no argument {min(unknown)}=.")
    labels, days = _horizons(horizons)
    sizes = _magnitudes(magnitudes)
    if len(days) * len(sizes) > MAX_MAPS:
        raise TooLargeError(
            f"horizons= and magnitudes= ask for {len(days) * len(sizes):,} maps. The limit is {MAX_MAPS:,}."
        )
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed= must be a whole number that is not negative, not {seed!r}.") from error
    sequence = gather(events, at, mainshock, start, grid, fault)
    needed = sequence.counts.size * (1000 + 64 * len(days) * len(sizes))
    reserve(needed, "The forecast", "Use larger cells, or fewer horizons and magnitudes.")

    # The work is done in rising order, and handed back in the order asked for.
    leads, by_lead = np.unique(days, return_inverse=True)
    thresholds, by_size = np.unique(as_listed(sizes, sequence.magnitude_step), return_inverse=True)
    with threadpool_limits(1, "blas"):  # The matrices are too small to gain from threads.
        posterior = fit_decay(sequence.history)
        futures = simulate(posterior, thresholds[0], random)
        places = place_events(sequence, posterior, fault, covariates)
        means = futures.means(leads, thresholds)
        rate, probability = _maps(places, futures, leads, thresholds, means)
        fan_days = np.union1d(leads, np.geomspace(leads[0] / 10, leads[-1], _FAN_STEPS, endpoint=False))
        fan = count_quantiles(futures.means(fan_days, thresholds), np.array(QUANTILES), random)
    _warn_if_unlisted(sequence, posterior, sizes.min())
    if not (posterior.converged and places.converged):
        warn("The forecast's model stopped short of its best fit, so treat it as rough.", ConvergenceWarning)

    def table(values: Array, long_name: str, *more: str) -> xr.Variable:
        dims = ("horizon", "magnitude", *more)
        return xr.Variable(dims, values[by_lead][:, by_size], _about(long_name))

    def maps(values: Array, long_name: str) -> xr.Variable:
        full = np.full((*values.shape[:2], *sequence.counts.shape), np.nan)
        full[..., sequence.counts.notnull().to_numpy()] = values
        layer = table(full, long_name, *map(str, sequence.counts.dims))
        layer.attrs.update(mapping_attributes(sequence.counts))
        return layer

    variables = {
        "expected": table(means.mean(axis=0), "expected events in the region"),
        "count": table(fan[np.searchsorted(fan_days, leads)], "events in the region", "quantile"),
        "chance": table(-np.expm1(-means).mean(axis=0), "chance of at least one event in the region"),
        "rate": maps(rate, "expected events in the cell"),
        "probability": maps(probability, "chance of at least one event in the cell"),
        "fan": (("lead", "magnitude", "quantile"), fan[:, by_size], _about("events in the region by then")),
        "exceedance": (
            ("horizon", "threshold"),
            futures.reached(days) @ futures.expected(),
            _about("expected events in the region at or above the threshold"),
        ),
    }
    coordinates = {
        "horizon": ("horizon", labels, {"long_name": "period of the forecast"}),
        "horizon_days": ("horizon", days, _about("length of the period in days")),
        "magnitude": ("magnitude", sizes, _about("least magnitude")),
        "quantile": ("quantile", list(QUANTILES), _about("quantile")),
        "lead": ("lead", fan_days, _about("days after the forecast begins")),
        "threshold": ("threshold", futures.magnitudes.round(6), _about("least magnitude")),
    }
    result = xr.Dataset(variables, coordinates, _attributes(sequence))
    return result.merge(_so_far(sequence, posterior, futures), combine_attrs="override")


def _maps(places: Places, futures: Futures, leads: Array, thresholds: Array, means: Array) -> Array:
    """The rates and the probabilities, each as (lead, magnitude, observed cell)."""
    by_map = np.einsum("ls,sm,sk->lmk", futures.reached(leads), futures.expected(thresholds), places.weights)
    maps = np.empty((2, len(leads), len(thresholds), places.maps.shape[1]))
    for lead, size in np.ndindex(by_map.shape[:2]):
        maps[:, lead, size] = places.rate_and_probability(by_map[lead, size], means[:, lead, size])
    return maps


def _about(long_name: str) -> dict[str, str]:
    # Days are given no unit of time, or xarray would read them back from a file as durations.
    return {"long_name": long_name, "units": "1"}


def _as_list(values: Any, name: str) -> list[Any]:
    values = list(values) if pd.api.types.is_list_like(values) else [values]
    if not values:
        raise InputError(f"{name}= is empty.")
    return values


def _horizons(horizons: Any) -> tuple[pd.Index, Array]:
    """Their labels, and their lengths in days."""
    given = _as_list(horizons, "horizons")
    days = np.array([as_span(each, "horizons") / DAY for each in given])
    for each, length in zip(given, days, strict=True):
        if not 0 < length <= LONGEST_DAYS:
            raise InputError(
                f"horizons= must be longer than 0 and at most {LONGEST_DAYS:g} days, not {each}."
            )
    durations = all(isinstance(each, timedelta | np.timedelta64) for each in given)
    labels = pd.to_timedelta(given) if durations else pd.Index([str(each) for each in given], object)
    if labels.has_duplicates:
        raise InputError(f"horizons= has {labels[labels.duplicated()][0]} twice.")
    return labels, days


def _magnitudes(magnitudes: Any) -> Array:
    given = _as_list(magnitudes, "magnitudes")
    try:  # Through text, so that a float32 of 2.3 stays 2.3.
        sizes = np.array([float(str(each)) for each in given])
    except ValueError:
        sizes = np.array([np.nan])
    if not ((sizes >= _LOWEST) & (sizes <= _HIGHEST)).all():
        raise InputError(f"magnitudes= must be numbers from {_LOWEST:g} to {_HIGHEST:g}, not {magnitudes!r}.")
    if len(set(sizes)) < len(sizes):
        raise InputError(f"magnitudes= has a value twice: {magnitudes!r}.")
    return sizes


def _warn_if_unlisted(sequence: Aftershocks, posterior: Posterior, lowest: float) -> None:
    least = sequence.history.least
    half_detected = least + posterior.named(posterior.mode)["settled"]
    if len(sequence.history.days) >= ENOUGH_EVENTS and lowest < least - MAGNITUDE_STEP - 1e-6:
        warn(
            f"The events begin at M {least:.1f}, so the forecast for M {lowest:g} is an extrapolation "
            "by the b-value. Ask for a larger magnitude."
        )
    elif max(lowest, least) < half_detected - 0.5 and sequence.counted.any():
        warn(
            f"The catalog misses most events below M {half_detected:.1f}. The forecast for M {lowest:g} "
            "counts only those that it would list."
        )


def _so_far(sequence: Aftershocks, posterior: Posterior, futures: Futures) -> xr.Dataset:
    """What was seen, and what was learned from it."""
    history, counts = sequence.history, sequence.counts
    drawn = posterior.named(futures.parameters)
    learned = {name: drawn[name] for name in ("productivity", "b_value", "decay_exponent")}
    learned |= {"onset_days": np.exp(drawn["log_onset"]), "completeness": futures.complete}
    days, complete = posterior.completeness()
    variables = {
        "observed": layer_like(counts, counts.variable, "observed", **_about("aftershocks so far")),
        "learned": (
            ("parameter", "quantile"),
            np.quantile(list(learned.values()), QUANTILES, axis=1).T,
            {"long_name": "what was learned from the sequence"},
        ),
        "completeness": ("day", complete, _about("magnitude at which nine events in ten are listed")),
        "event_days": ("event", history.days[sequence.counted], _about("days after the mainshock")),
        "event_magnitude": ("event", history.magnitudes[sequence.counted], _about("magnitude")),
    }
    coordinates = {
        "parameter": ("parameter", list(learned), {"long_name": "parameter"}),
        "day": ("day", days, _about("days after the mainshock")),
    }
    return xr.Dataset(variables, coordinates)


def _attributes(sequence: Aftershocks) -> dict[str, Any]:
    shock = sequence.mainshock._asdict() | {"time": sequence.mainshock.time.isoformat()}
    return {
        "title": "Aftershock forecast",
        "comment": DISCLAIMER,
        "at": sequence.at.isoformat(),
        **{f"mainshock_{name}": value for name, value in shock.items()},
        "events": int(sequence.counted.sum()),
        "min_magnitude": round(sequence.history.least, 6),
        "magnitude_step": sequence.magnitude_step,
        **{name: value for name, value in mapping_attributes(sequence.counts).items() if name == "crs"},
    }
