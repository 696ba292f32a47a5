"""Plots of a fit: effects with intervals, residuals, precisions, and the loss trace."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from structdca.errors import InputError
from structdca.inputs.options import count, one_of
from structdca.results.tables import column_spreads, ranking

if TYPE_CHECKING:
    from structdca.results.fit import Fit

SELECTED, UNSELECTED = "#0b5fa5", "#9a9a9a"
_LONGEST_LABEL = 40


def plain(text: object) -> str:
    """Safe from Matplotlib's reading of $...$ as mathematics."""
    return str(text).replace("$", r"\$")


def tick_label(name: object) -> str:
    text = str(name)
    return plain(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")


def _coefficients(fit: Fit, axes: Axes, top: int) -> None:
    selected, tests = fit._selected, fit._posterior.tests
    shown = ranking(fit)[0][: min(top, selected.sum() + 5)]
    spreads = column_spreads(fit)[shown]
    effects, margins = tests.estimate[shown] * spreads, tests.margins(0.95)[shown] * spreads
    for chosen, colour, label in ((True, SELECTED, "selected"), (False, UNSELECTED, "runner-up")):
        rows = np.flatnonzero(selected[shown] == chosen)
        if len(rows):
            axes.errorbar(
                effects[rows], rows, xerr=margins[rows], fmt="o", markersize=4, color=colour, label=label
            )
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(range(len(shown)), [tick_label(name) for name in fit.features.index[shown]])
    axes.set(ylim=(len(shown) - 0.5, -0.5), xlabel="effect of one standard deviation, with its 95% interval")
    axes.set_title(f"Features by evidence ({selected.sum():,} selected)")
    axes.legend(frameon=False)


def _residuals(fit: Fit, axes: Axes, top: int) -> None:
    estimate, used = fit.estimate, fit.estimate.row_weights > 0
    if len(used) != fit.samples.count:
        raise InputError("A fit from summary statistics has no rows, and so no residuals to draw.")
    fitted, weights = fit._fitted()[used], estimate.row_weights[used]
    if fit.family == "binomial":
        return _calibration(axes, fitted, estimate.response[used], weights)
    residuals, name = (
        np.ravel(fit.residuals if fit.samples.grid is None else estimate.response - fit._fitted())[used],
        "residual",
    )
    if fit.family == "cox":
        fitted, name = estimate.predictor[used], "martingale residual"
    elif fit.family in ("poisson", "negative_binomial"):
        residuals, name = residuals / np.sqrt(fitted + (fit.dispersion or 0) * fitted**2), "Pearson residual"
    axes.plot(fitted, residuals, "o", markersize=3, alpha=0.5, color=SELECTED, rasterized=len(fitted) > 5000)
    axes.axhline(0, color="black", linewidth=0.6)
    axes.set(xlabel="fitted", ylabel=name, title="Residuals of the training rows")


def _calibration(axes: Axes, fitted: np.ndarray, outcomes: np.ndarray, weights: np.ndarray) -> None:
    bins = np.array_split(np.argsort(fitted), int(np.clip(len(fitted) // 15, 1, 10)))
    stated, seen = (
        np.array([np.average(part[at], weights=weights[at]) for at in bins]) for part in (fitted, outcomes)
    )
    errors = np.sqrt(stated * (1 - stated) / [weights[at].sum() for at in bins])
    axes.plot([0, 1], [0, 1], color=UNSELECTED, linewidth=0.8)
    axes.errorbar(stated, seen, yerr=2 * errors, fmt="o", markersize=4, color=SELECTED)
    axes.set(xlabel="fitted probability", ylabel="share observed, ± 2 standard errors", ylim=(-0.03, 1.03))
    axes.set_title("Calibration on the training rows")


def _precisions(fit: Fit, axes: Axes, top: int) -> None:
    chosen = np.flatnonzero(fit._selected)
    precisions, bound = 1 / fit.estimate.solution.statistics.variances[chosen], fit.bounds[1]
    axes.axhline(bound, color=UNSELECTED, label=f"upper bound: {fit.features.count - len(chosen):,} features")
    axes.plot(chosen, precisions, "o", markersize=3.5, color=SELECTED, rasterized=len(chosen) > 5000)
    axes.set(yscale="log", xlabel="feature position", ylabel="precision d", title="Precisions")
    axes.set_xlim(-0.5 - 0.02 * fit.features.count, 1.02 * fit.features.count - 0.5)
    axes.margins(y=0.2)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.legend(frameon=False, loc="upper right", borderaxespad=0.1)


def _loss(fit: Fit, axes: Axes, top: int) -> None:
    axes.plot(fit.history, color=SELECTED, marker="o" if fit.n_iter < 40 else None, markersize=3.5)
    axes.set(xlabel="iteration", ylabel="loss", title="Loss" if fit.converged else "Loss (not converged)")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _map(fit: Fit, axes: Axes | None) -> Figure:
    if fit.samples.grid is None:
        raise InputError("Only a fit from fit_grid has a map.")
    if axes is not None:
        raise InputError("The map has four panels, so it cannot be drawn on ax=.")
    from structdca.plot.maps import plot_grid_fit

    return plot_grid_fit(fit)


_PANELS = {"coefficients": _coefficients, "residuals": _residuals, "precisions": _precisions, "loss": _loss}


def plot_fit(fit: Fit, kind: str, axes: Axes | None, top: int) -> Figure:
    one_of(kind, "kind", ("overview", *_PANELS, "groups", "survival", "map"))
    if kind == "survival":
        return fit.plot_survival(ax=axes)
    top = count(top, "top")
    if kind == "groups":
        from structdca.plot.groups import plot_groups

        return plot_groups(fit, axes, top)
    if kind == "map":
        return _map(fit, axes)
    if kind == "overview":
        if axes is not None:
            raise InputError(
                'The overview has several panels. To draw on ax=, name one, such as "coefficients".'
            )
        names = ["coefficients", "residuals"][: 1 + (len(fit.estimate.response) == fit.samples.count)]
        figure, panels = pyplot.subplots(1, len(names), figsize=(10, 5), layout="constrained", squeeze=False)
        for name, panel in zip(names, panels[0], strict=True):
            _PANELS[name](fit, panel, top)
        return figure
    axes = axes or pyplot.subplots(figsize=(6, 4.5), layout="constrained")[1]
    _PANELS[kind](fit, axes, top)
    return axes.figure.figure
