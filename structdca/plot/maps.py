"""Maps: the four panels of a grid fit, and the rates of a hazard model."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib import colormaps, pyplot
from matplotlib.colors import Colormap, LinearSegmentedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator

from structdca.errors import InputError, listing
from structdca.hazard import outlook
from structdca.plot.map_frame import MapFrame

if TYPE_CHECKING:
    from structdca.geo.kinds import Points, Shapes
    from structdca.results.fit import Fit

_PANEL_INCHES = 3.7
# Rates further below the peak than this share the palest colour.
_DECADES = 5
# Pale where little happens, and never so dark that the fault disappears.
HEAT = LinearSegmentedColormap.from_list(
    "heat", ["#fffef5", *colormaps["magma_r"](np.linspace(0.05, 0.85, 12))]
)


@dataclass
class _Panel:
    title: str
    label: str
    values: np.ndarray
    norm: Normalize
    colors: Colormap | str = "viridis"


def plot_grid_fit(
    fit: Fit,
    fault: Shapes | None = None,
    *,
    epicenter: Points | None = None,
    boundaries: Shapes | None = None,
    label: str | None = None,
    title: str | None = None,
    subtitle: str | None = None,
    select: Mapping[str, object] | None = None,
) -> Figure:
    """Map a `fit_grid` result in four panels: data, precision, posterior mean and absolute residual.

    Parameters
    ----------
    fit : Fit
        From `fit_grid` on a DataArray.
    fault, boundaries : geometries or paths, optional
        To draw, in any form that `distance_to` takes.
    epicenter : pair of floats, optional
        (longitude, latitude), marked with a star.
    label : str, optional
        What the data measure, for the colour bars. By default their units.
    title, subtitle : str, optional
        The figure's heading, and a smaller line under it.
    select : dict, optional
        For a grid with further dimensions, the coordinates of the slice to draw, as for `.sel()`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the fit is not of a grid, or `select` does not leave one map.

    Examples
    --------
    >>> import structdca as sd
    >>> data = xr.DataArray([[0.1, 3.0], [-0.2, 0.3]], {"lat": [42.0, 42.1], "lon": [13.0, 13.1]})
    >>> fit = sd.fit_grid(data, sd.Monotone(sd.distance_to(data, (13.1, 42.0))), noise_variance=0.1)
    >>> pyplot.close(plot_grid_fit(fit, epicenter=(13.1, 42.0)))
    """
    layers: list[Any] = [fit.fitted, fit.residuals, fit.precision]
    if not all(isinstance(layer, xr.DataArray) and layer.dims == layers[2].dims for layer in layers):
        raise InputError("The four-panel map needs the result of fit_grid on a DataArray.")
    layers = [_slice(layer, select) for layer in layers]
    frame = MapFrame(layers[0], fault, epicenter, boundaries)
    mean, residual, precision = (frame.plane(layer) for layer in layers)
    data = mean + residual
    counts = fit.family == "poisson"
    label = label or ("count per cell" if counts else str(layers[0].attrs.get("units", "value")))
    low, high = np.nanmin([data, mean]), np.nanmax([data, mean])
    colors: Colormap | str = HEAT
    if counts:
        scale, spread = _count_scale(high), _count_scale(np.nanmax(np.abs(residual)))
    else:
        scale, spread = Normalize(low, high), Normalize(0, np.nanmax(np.abs(residual)) or 1)
        if min(-low, high) > 0.05 * (high - low):
            scale, colors = Normalize(-max(-low, high), max(-low, high)), "RdBu_r"
    panels = [
        _Panel("Data", label, data, scale, colors),
        _Panel("Prior precision", "d (higher shrinks more)", precision, log_scale(precision), "viridis"),
        _Panel("Fitted rate" if counts else "Posterior mean", label, mean, scale, colors),
        _Panel("Absolute residual", label, np.abs(residual), spread, "Blues"),
    ]
    return _figure(frame, panels, title, subtitle)


def plot_rate_map(
    hazard: xr.Dataset,
    fault: Shapes | None = None,
    *,
    counts: xr.DataArray | None = None,
    epicenter: Points | None = None,
    boundaries: Shapes | None = None,
    title: str | None = None,
    select: Mapping[str, object] | None = None,
) -> Figure:
    """Map a `fit_hazard` result: the rate and the chance of at least one event.

    Parameters
    ----------
    hazard : Dataset
        From `fit_hazard`, or from `forecast` with a horizon and a magnitude chosen by `select`.
    counts : DataArray, optional
        With these, a hazard map has four panels: the counts and the rate's upper limit as well.
    fault, epicenter, boundaries, title, select : optional
        As in `plot_grid_fit`.

    Returns
    -------
    matplotlib.figure.Figure

    Raises
    ------
    InputError
        If the Dataset is neither of those, or the counts are on another grid.

    Examples
    --------
    >>> import structdca as sd
    >>> counts = xr.DataArray([[1, 9], [0, 2]], {"lat": [42.0, 42.1], "lon": [13.0, 13.1]})
    >>> pyplot.close(plot_rate_map(sd.fit_hazard(counts, (13.1, 42.0)), counts=counts))
    """
    if not isinstance(hazard, xr.Dataset) or not {"rate", "probability"} <= set(hazard.data_vars):
        raise InputError("The rate map needs the Dataset from fit_hazard, with 'rate' and 'probability'.")
    hazard = _slice(hazard, select)
    frame = MapFrame(hazard["rate"], fault, epicenter, boundaries)
    rates = {"Expected events": frame.plane(hazard["rate"])}
    if counts is not None:
        if "rate_upper" not in hazard:
            raise InputError("counts= applies only to the result of fit_hazard.")
        if not {*frame.dims} <= {*counts.dims} or not counts.reindex_like(hazard["rate"]).count():
            raise InputError("counts= must be on the same grid as the rates.")
        interval = f"{100 * hazard.attrs['level']:g}% interval" if "level" in hazard.attrs else "interval"
        rates = {
            "Observed events": frame.plane(counts.reindex_like(hazard["rate"])),
            **rates,
            f"Upper limit of the rate's {interval}": frame.plane(hazard["rate_upper"]),
        }
    scale = log_scale(np.array(list(rates.values())), _DECADES)
    panels = [_Panel(name, "events per cell", values, scale, HEAT) for name, values in rates.items()]
    chance = frame.plane(hazard["probability"])
    panels.append(_Panel("Chance of at least one event", "probability", chance, Normalize(0, 1), "Blues"))
    return _figure(frame, panels, title, _scope(hazard))


def _scope(hazard: xr.Dataset) -> str | None:
    """The period and the least magnitude of a map, as far as it knows them."""
    about = hazard.attrs
    if "at" in about:
        return outlook.scope_in_words(hazard.squeeze())
    if not {"start", "end"} <= set(about):
        return None
    return f"{outlook.window_in_words(about)}. The map is for as many events again."


def _slice(layer: Any, select: Mapping[str, object] | None) -> Any:
    try:
        return layer.sel(select or {})
    except (KeyError, ValueError) as error:
        raise InputError(
            f"select= names no slice of the grid, whose dimensions are {listing(layer.dims)}."
        ) from error


def _count_scale(largest: float) -> Normalize:
    return SymLogNorm(1, linscale=0.7, vmin=0, vmax=largest) if largest > 10 else Normalize(0, largest or 1)


def log_scale(values: np.ndarray, decades: float = np.inf) -> Normalize:
    usable = values[np.isfinite(values) & (values > 0)]
    high = usable.max() if len(usable) else 1.0
    low = max(usable.min(initial=high), high / 10.0**decades)
    return LogNorm(low, high) if high > 1.01 * low else LogNorm(low / 3, high * 3)


def plain_number(value: float, _: Any = None) -> str:
    if value == 0 or 1e-4 <= value < 1e5:
        return f"{value:,g}"
    digit, power = f"{value:.0e}".split("e")
    return f"${'' if digit == '1' else digit + '×'}10^{{{int(power)}}}$"


def _figure(frame: MapFrame, panels: list[_Panel], title: str | None, subtitle: str | None) -> Figure:
    """Two panels a row. Margins are fixed in inches, since a layout engine would draw everything twice."""
    rows = len(panels) // 2
    width, height = _PANEL_INCHES, _PANEL_INCHES * frame.height_over_width
    handles = frame.legend_handles()
    left, right, above, below = 0.7, 1.1, 0.35, 0.45
    heading = 0.4 if title else 0.05
    header, footer = heading + 0.25 * bool(subtitle), 0.3 if handles else 0.0
    size = np.array([2 * (left + width + right), header + rows * (above + height + below) + footer])
    figure = pyplot.figure(figsize=(size[0], size[1]), dpi=150)
    for number, panel in enumerate(panels):
        row, column = divmod(number, 2)
        corner = (
            left + column * (left + width + right),
            footer + below + (rows - 1 - row) * (above + height + below),
        )
        axes = figure.add_axes((*(corner / size), *((width, height) / size)))
        low, high = panel.norm.vmin or 0.0, panel.norm.vmax or 0.0
        image = frame.draw(axes, np.maximum(panel.values, low), norm=panel.norm, cmap=panel.colors)
        axes.set_title(f"({'abcd'[number]}) {panel.title}", loc="left", size=11, y=1)
        if number == 0:
            frame.scale_bar(axes)
        clipped = any(np.nanmin(each.values) < low for each in panels if each.norm is panel.norm)
        bar = figure.colorbar(
            image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), extend="min" if clipped else "neither"
        )
        bar.set_label(panel.label, size=9, parse_math=False)
        bar.ax.tick_params(labelsize=8)
        bar.ax.set_title("", y=1)  # A title with no stated height makes Matplotlib measure every tick.
        if isinstance(panel.norm, LogNorm | SymLogNorm):
            if isinstance(panel.norm, LogNorm) and high < 100 * low:
                bar.locator = LogLocator(subs=(1, 2, 5))
            bar.formatter = FuncFormatter(plain_number)
            bar.minorticks_off()
    if title:
        figure.suptitle(title, y=1 - 0.12 / size[1], size=12, weight="bold", parse_math=False)
    if subtitle:
        place = 0.5, 1 - (heading + 0.03) / size[1]
        figure.text(*place, subtitle, size=9, color="0.3", ha="center", va="top", parse_math=False)
    if handles:
        figure.legend(handles=handles, loc="lower center", ncols=len(handles), frameon=False, fontsize=9)
    return figure
