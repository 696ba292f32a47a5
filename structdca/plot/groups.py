"""The groups or sets of a fit, ranked by evidence."""

from __future__ import annotations

from collections.abc import Sequence
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation

from structdca.plot.fits import SELECTED, UNSELECTED, plain, tick_label
from structdca.results.group_tables import set_price

if TYPE_CHECKING:
    from structdca.results.fit import Fit

_COLOURS = {"selected": SELECTED, "selected single feature": "#d98a1f", "not selected": UNSELECTED}


def set_label(name: object, size: int) -> str:
    """A set's name on up to two lines, since pathways often differ only in their last words."""
    lines = wrap(f"{name} ({size:,})", 52, max_lines=2, placeholder=f"… ({size:,})")
    return plain("\n".join(lines))


def legend_below(axes: Axes, handles: Sequence[Artist]) -> None:
    # Half an inch clears the axis label, whatever the height of the axes.
    below = axes.transAxes + ScaledTranslation(0, -0.5, axes.figure.dpi_scale_trans)
    axes.legend(
        handles=handles,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=4,
        frameon=False,
        fontsize="small",
    )


def plot_groups(fit: Fit, axes: Axes | None, top: int) -> Figure:
    table, singles = fit.group_summary(), fit._singles
    sets, n_selected = table.head(top), int(table["selected"].sum())
    rows = [
        (
            set_label(name, row["matched"])
            + (row.get("rests_on", "") and f"\nrests on {tick_label(row['rests_on'])}"),
            "selected" if row["selected"] else "not selected",
            row["evidence"],
            row["evidence_alone"],
        )
        for name, row in sets.iterrows()
    ]
    own = fit._log_bayes_factors()
    # Many single features must not crowd out the sets that they displaced.
    singles = singles[np.argsort(-own[singles], kind="stable")][: max(top // 2, top - len(sets))]
    rows[n_selected:n_selected] = [
        (tick_label(name), "selected single feature", evidence, np.nan)
        for name, evidence in zip(fit.features.index[singles], own[singles], strict=True)
    ]
    labels, kinds, evidence, alone = map(np.array, zip(*rows[:top], strict=True))
    if axes is None:
        lines = max(label.count("\n") + 1 for label in labels)
        height = 2.1 + (0.14 + 0.11 * lines) * len(labels)
        axes = pyplot.subplots(figsize=(9, height), layout="constrained")[1]
    for kind, colour in _COLOURS.items():
        if (kinds == kind).any():
            places = np.flatnonzero(kinds == kind)
            axes.barh(places, np.nan_to_num(evidence[places]), height=0.7, color=colour, label=kind)
    rank = range(len(alone))
    axes.scatter(alone, rank, s=16, c="black", marker="D", label="evidence alone", zorder=3, clip_on=False)
    if fit.estimate.prior == "sparse":
        price = set_price(fit)
        axes.axvline(price, color="black", linewidth=0.8, linestyle="--", label="the price of a set")
    axes.set_yticks(range(len(labels)), labels.tolist(), fontsize="small")
    axes.set(ylim=(len(labels) - 0.5, -0.5), ylabel="group (matched members)")
    axes.set_xlabel("evidence: log Bayes factor, given the others")
    axes.set_xlim(left=min(1.05 * np.nan_to_num(evidence).min(), 0))
    axes.set_title(f"Groups by evidence ({n_selected:,} of {len(table):,} selected)")
    legend_below(axes, axes.get_legend_handles_labels()[0])
    return axes.figure.figure
