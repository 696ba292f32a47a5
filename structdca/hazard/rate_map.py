"""A map of expected earthquake counts, from the counts so far and the fault."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from structdca.errors import ConvergenceWarning, warn
from structdca.geo.georeference import layer_like, mapping_attributes
from structdca.hazard import inputs
from structdca.hazard.surface import Cells
from structdca.hazard.surface_forecast import Forecast, forecast
from structdca.inputs.options import probability
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from structdca.geo.kinds import Fault, Raster, Rasters
_MEANING = (
    "The spatial pattern of activity in the fitted window, scaled to its number of events. "
    "Not a model of decay in time or of ground shaking."
)


def fit_hazard(
    counts: xr.DataArray,
    fault: Fault,
    *,
    covariates: Rasters | None = None,
    area: Raster | None = None,
    level: float = 0.95,
) -> xr.Dataset:
    """Map the expected number of events in each cell, with intervals and the chance of at least one.

    The map is the spatial pattern of activity in the fitted window, scaled to that window's number of
    events. For a period and a magnitude, use `forecast`. Neither models ground shaking.

    Parameters
    ----------
    counts : DataArray
        Whole numbers of events per cell, as from `grid_events`, on a projected or longitude/latitude
        grid of at most 1,000,000 cells. NaN marks a cell that was not observed.
    fault : geometry, path, list or DataArray
        Anything `distance_to` takes, such as a GeoDataFrame, a path or an epicentre (longitude, latitude).
        Or a list of these, of which each cell uses the nearest. Or a DataArray of distances in km.
    covariates : rasters, optional
        Rasters that may explain the log rate: a DataArray or a path, or a list, dict or Dataset of them.
        One on another grid is averaged over each cell.
    area : DataArray or path, optional
        A raster of each cell's observed area, in any unit. By default, its whole area on the ground.
    level : float
        The probability between `rate_lower` and `rate_upper`.

    Returns
    -------
    xarray.Dataset
        On the grid of the counts, with NaN where they have it. If as many events again follow, `rate` is
        the number expected, `rate_lower` and `rate_upper` bound it, and `probability` is the chance of at
        least one. `fitted` is the posterior mean of the rate behind the counts themselves. The attributes
        hold the settings that the evidence chose, and the covariates' coefficients.

    Raises
    ------
    InputError
        If the counts are negative, fractional or all 0, or a layer lacks a value in an observed cell.
    TooLargeError
        Past 1,000,000 cells or 50 covariates, or if the fit would not fit in memory.

    Examples
    --------
    >>> values = [[0, 1, 0, 0], [2, 14, 5, 0], [0, 3, 1, np.nan]]
    >>> counts = xr.DataArray(values, coords={"lat": [42.7, 42.8, 42.9], "lon": [13.0, 13.1, 13.2, 13.3]})
    >>> hazard = fit_hazard(counts, (13.1, 42.8))
    >>> round(float(hazard["rate"].sum())), bool(hazard["rate"].min() > 0)
    (26, True)
    """
    probability(level, "level")
    grid = inputs.checked_counts(counts)
    observed = grid.notnull().to_numpy()
    columns = inputs.covariate_layers(covariates, grid)
    reserve(observed.sum() * (1000 + 80 * len(columns)), "The hazard model", "Use larger cells.")
    cells, cell_km = as_cells(grid, fault, columns, area)
    with threadpool_limits(1, "blas"):  # The blocks are too small to gain from threads.
        result = forecast(cells, grid.to_numpy()[observed])
    if not result.converged:
        warn("The hazard model stopped short of its best fit, so the map may be rough.", ConvergenceWarning)

    def layer(values: np.ndarray, long_name: str) -> xr.DataArray:
        full = np.full(grid.shape, np.nan)
        full[observed] = values
        return layer_like(counts, xr.Variable(grid.dims, full), long_name, long_name=long_name, units="1")

    interval = f"limit of the {100 * level:g}% interval of the rate"
    layers = {
        "rate": layer(result.rate, "expected events per cell"),
        "rate_lower": layer(result.quantile((1 - level) / 2), f"lower {interval}"),
        "rate_upper": layer(result.quantile((1 + level) / 2), f"upper {interval}"),
        "probability": layer(result.probability(), "probability of at least one event"),
        "fitted": layer(result.surface.mean, "posterior mean of the rate behind the counts"),
    }
    window = ("start", "end", "min_magnitude", "max_magnitude")
    attributes = {
        "comment": _MEANING,
        "events": int(np.nansum(grid.to_numpy())),
        "level": float(level),
        **{name: counts.attrs[name] for name in window if name in counts.attrs},
        **_chosen(result, cell_km, columns),
        **{name: value for name, value in mapping_attributes(counts).items() if name == "crs"},
    }
    return xr.Dataset(layers, attrs=attributes)


def as_cells(
    grid: xr.DataArray, fault: Any, columns: dict[str, np.ndarray], area: Any
) -> tuple[Cells, float]:
    """The observed cells as plain arrays, and the length in km that is their unit."""
    observed = grid.notnull().to_numpy()
    height, width, areas = inputs.measure_cells(grid)
    cell_km = float(np.sqrt(np.median(areas[observed])))
    if area is not None:
        areas = inputs.on_cells(area, grid, "area=")
        inputs.refuse_cells(
            grid, observed & (areas <= 0), "area= is not positive", "Set those counts to NaN."
        )
    row, column = np.nonzero(observed)
    standardised = [(values - values.mean()) / values.std() for values in columns.values()]
    cells = Cells(
        y=_positions(row, height[observed] / cell_km),
        x=_positions(column, width[observed] / cell_km),
        row=row - row.min(),
        column=column - column.min(),
        distance=inputs.fault_distance(fault, grid)[observed] / cell_km,
        log_area=np.log(areas[observed] / np.median(areas[observed])),
        covariates=np.reshape(standardised, (len(columns), len(row))).T,
    )
    return cells, cell_km


def _positions(lines: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Where each row (or column) lies, from the first observed to the last, given its cells' sides."""
    used, members, sizes = np.unique(lines, return_inverse=True, return_counts=True)
    steps = np.interp(np.arange(used[0], used[-1] + 1), used, np.bincount(members, sides) / sizes)
    return np.cumsum(steps) - steps / 2


def _chosen(result: Forecast, cell_km: float, columns: dict[str, np.ndarray]) -> dict[str, Any]:
    """What the fit chose, in the user's units and in types that NetCDF can hold."""
    surface, settings = result.surface, result.surface.settings
    chosen: dict[str, Any] = {
        "smoothness_km": settings.reach * cell_km,
        "field_std": settings.amplitude,
        "shrinkage_exponent": settings.taper,
        "distance_exponent": float(surface.coefficients[1]),
        "core_km": settings.core * cell_km,
        "noise_shape": settings.shape,
        "persistence": float(result.persistence),
        "burst_share": float(result.burst_share),
        "log_evidence": float(surface.log_evidence),
        "converged": int(result.converged),
    }
    if columns:
        scales = np.array([values.std() for values in columns.values()])
        chosen["covariates"] = list(columns)
        chosen["covariate_coef"] = surface.coefficients[2:] / scales
        chosen["covariate_std"] = np.sqrt(np.diag(surface.covariance)[2:]) / scales
    return chosen
