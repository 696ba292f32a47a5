"""The sets of an enrichment by their shift, and one set's genes along the ranking."""

from __future__ import annotations

from collections.abc import Hashable
from textwrap import wrap
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from structdca.inputs.options import count
from structdca.plot.fits import SELECTED, UNSELECTED, plain
from structdca.plot.groups import legend_below, set_label

if TYPE_CHECKING:
    from structdca.enrichment import Enrichment

COLOURS = {"up": "#b8442c", "down": SELECTED}
_KINDS = {
    "selected, up": COLOURS["up"],
    "selected, down": COLOURS["down"],
    "significant, not selected": "#8a8a8a",
    "not significant": "#d6d6d6",
}
_MOST_NAMED = 8


def plot_sets(table: Enrichment, top: int, axes: Axes | None) -> Figure:
    shown = table.head(count(top, "top"))
    if axes is None:
        axes = pyplot.subplots(figsize=(9, 1.7 + 0.3 * len(shown)), layout="constrained")[1]
    passed = np.where(shown["q_value"] <= table.fdr, "significant, not selected", "not significant")
    kinds = np.where(shown["selected"], "selected, " + shown["direction"], passed)
    rows = np.arange(len(shown))
    axes.barh(rows, shown["shift"], height=0.7, color=[_KINDS[kind] for kind in kinds])
    axes.axvline(0, color="black", linewidth=0.6)
    axes.set_yticks(rows, [set_label(*row) for row in shown["matched"].items()], fontsize="small")
    reach = 1.08 * max(shown["shift"].abs().max(), 1)
    axes.set(xlim=(-reach, reach), ylim=(len(shown) - 0.5, -0.5))
    axes.set_xlabel(f"shift, in standard errors (up: {plain(table.up)})")
    axes.set_title(f"Sets by shift ({table['selected'].sum():,} of {len(table):,} selected)")
    beside = axes.secondary_yaxis("right")
    beside.set_yticks(rows, [f"q = {value:.2g}" for value in shown["q_value"]], fontsize="small")
    beside.tick_params(length=0)
    legend_below(axes, [Patch(color=colour, label=kind) for kind, colour in _KINDS.items() if kind in kinds])
    return axes.figure.figure


def plot_genes(table: Enrichment, name: Hashable, axes: Axes | None) -> Figure:
    genes, row = table.genes(name), table.iloc[table.index.get_loc(name)]
    axes = axes or pyplot.subplots(figsize=(7.5, 4.5), layout="constrained")[1]
    scores, colour = np.sort(table.gene_scores.to_numpy())[::-1], COLOURS[row["direction"]]
    finite = scores[np.isfinite(scores)]
    low, high = (finite.min(), finite.max()) if len(finite) else (-1, 1)
    scores, own = scores.clip(low, high), genes["score"].clip(low, high)
    axes.plot(np.arange(1, len(scores) + 1), scores, color=UNSELECTED, label=f"all {len(scores):,} genes")
    axes.plot(genes["rank"], own, "o", markersize=3.5, color=colour, label=f"the set's {len(genes):,}")
    axes.vlines(genes["rank"], 0.01, 0.09, transform=axes.get_xaxis_transform(), color=colour, linewidth=0.6)
    leaders = ", ".join(map(str, genes.index[:_MOST_NAMED]))
    axes.plot([], [], " ", label=plain("\n".join(wrap(f"led by {leaders}", 44))))
    span = (high - low) or 1
    axes.set(ylim=(low - 0.16 * span, high + 0.06 * span), ylabel=str(table.gene_scores.name))
    axes.set_xlabel(f"rank among all genes (left: {plain(table.up)})")
    title = "\n".join(wrap(str(name), 70, max_lines=2, placeholder="…"))
    axes.set_title(
        f"{plain(title)}\n{row['direction']}: shift {row['shift']:.1f}, q = {row['q_value']:.2g}",
        fontsize="medium",
    )
    axes.legend(loc="upper right", frameon=False, fontsize="small")
    return axes.figure.figure
