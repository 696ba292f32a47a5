"""The coefficients of a fit of several classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from structdca.plot.fits import UNSELECTED, tick_label
from structdca.results.class_tables import class_ranking

if TYPE_CHECKING:
    from structdca.results.multinomial import MultinomialFit


def plot_classes(fit: MultinomialFit, axes: Axes | None, top: int) -> Figure:
    selected, classes = fit._selected, fit._class_index
    shown = class_ranking(fit)[: min(top, selected.sum() + 5)]
    # On the working scale, so that one colour bar serves features of any units.
    values = fit._likelihood.scores(fit.estimate.solution.statistics.mean)[shown]
    size = (min(3.5 + 0.6 * len(classes), 16), 2 + 0.25 * len(shown))
    axes = axes or pyplot.subplots(figsize=size, layout="constrained")[1]
    largest = np.abs(values).max() or 1.0
    image = axes.imshow(values, "RdBu_r", aspect="auto", vmin=-largest, vmax=largest)
    axes.figure.colorbar(image, ax=axes, label="coefficient, on the working scale")
    names = [tick_label(name) for name in classes]
    axes.set_xticks(range(len(classes)), names, rotation=45, ha="right", rotation_mode="anchor")
    axes.set_yticks(range(len(shown)), [tick_label(name) for name in fit.features.index[shown]])
    for label, chosen in zip(axes.get_yticklabels(), selected[shown], strict=True):
        label.set_color("black" if chosen else UNSELECTED)
    axes.set_title(f"Features by evidence ({selected.sum():,} selected)")
    return axes.figure.figure
