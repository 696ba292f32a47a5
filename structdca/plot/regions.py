"""The regions of overlapping sets, drawn as a layered graph."""

from __future__ import annotations

from collections import Counter
from itertools import pairwise
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import isotonic_regression

from structdca.constraints.blocks import BlockOrder, reduce_order
from structdca.constraints.matching import counted
from structdca.errors import InputError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_REGIONS = 200
_ARROWS = {
    "union": "Arrows lead to deeper regions",
    "deeper-stronger": "Arrows lead to deeper regions, which are shrunk at least as much",
    "deeper-weaker": "Arrows lead to deeper regions, which are shrunk at most as much",
}
# Inches for a box and the space round it. A box's width is a share of its column.
_COLUMN, _ROW, _HALF_BOX = 3.0, 0.62, 0.33
_LETTERS = 30
_LANE = 0.2


def _choose(order: BlockOrder, table: pd.DataFrame, most: int) -> tuple[np.ndarray, np.ndarray]:
    """The regions to draw, and the covering edges among them as positions in that list.

    Large regions are often unrelated, so the choice goes by covering edges that are large at both ends.
    """
    sizes = table["size"].to_numpy()
    ranked = np.argsort(-sizes, kind="stable")
    if order.layers is None:
        by_weight = np.argsort(-sizes[order.edges].prod(axis=1), kind="stable")
        ranked = np.concatenate([order.edges[by_weight].ravel(), ranked])
    shown = np.sort(list(dict.fromkeys(ranked.tolist()))[:most])
    if order.layers is None:
        among = reduce_order(shown, order.edges, order.n_blocks)
        return shown, np.argsort(among.block)[among.edges]
    layers = np.unique(table["depth"].to_numpy()[shown], return_counts=True)[1]
    return shown, BlockOrder(np.arange(len(shown)), layers=layers).edges


def _route(count: int, edges: np.ndarray) -> tuple[np.ndarray, list[list[int]]]:
    """A column for each box, and each edge's stops. An edge gets a lane in each column that it crosses."""
    column = [0] * count
    # Regions are sorted by depth, so a tail's column is final before its edges are read.
    for tail, head in sorted(edges.tolist()):
        column[head] = max(column[head], column[tail] + 1)
    routes = []
    for tail, head in edges.tolist():
        crossed = range(column[tail] + 1, column[head])
        routes.append([tail, *range(len(column), len(column) + len(crossed)), head])
        column.extend(crossed)
    return np.array(column), routes


def _arrange(column: np.ndarray, routes: list[list[int]], room: np.ndarray) -> np.ndarray:
    """A height for each stop, in rows. Moving each to its neighbours' mean height removes most crossings."""
    steps = np.array([step for route in routes for step in pairwise(route)], int).reshape(-1, 2)
    ends = np.concatenate([steps, steps[:, ::-1]])
    degree = np.bincount(ends[:, 0], minlength=len(column))
    rows, height = np.bincount(column, room).max(), np.zeros(len(column))
    for at in np.tile(np.unique(column), 12):
        pull = np.bincount(ends[:, 0], height[ends[:, 1]], len(column)) / np.maximum(degree, 1)
        pull[degree == 0] = rows
        stops = np.flatnonzero(column == at)
        stops = stops[np.lexsort((height[stops], pull[stops]))]
        packed = np.cumsum(room[stops]) - room[stops] / 2
        slack = max(rows - room[stops].sum(), 0)
        height[stops] = packed + np.clip(isotonic_regression(pull[stops] - packed).x, 0, slack)
    return height


def _label(names: list[str], size: int) -> str:
    names = [name if len(name) <= _LETTERS else f"{name[:17]}…{name[18 - _LETTERS :]}" for name in names]
    together = " ∩ ".join(names)
    lines = [together] if len(together) <= _LETTERS else [names[0], f"∩ {names[1]}"]
    rest = f"∩ {len(names) - 2:,} more; " if len(lines) == 2 < len(names) else ""
    return "\n".join([*lines, rest + counted(size, "feature")])


def _shared_prefix(names: set[str]) -> str:
    """A tag such as HALLMARK_ that starts every name, and so tells none apart."""
    tag = min(names).partition("_")[0] + "_"
    return tag if len(names) > 1 and len(tag) > 4 and all(name.startswith(tag) for name in names) else ""


def plot_regions(order: BlockOrder, table: pd.DataFrame, rule: str, most: int, ax: Axes | None) -> Figure:
    """Draw at most `most` rows of a table of regions, with the shallowest on the left."""
    import matplotlib.pyplot as plt
    from matplotlib.patches import FancyArrowPatch, Rectangle
    from matplotlib.path import Path

    if not isinstance(most, Integral) or not 1 <= most <= MOST_REGIONS:
        raise InputError(
            f"most= must be from 1 to {MOST_REGIONS}, not {most!r}: more regions cannot be read. "
            "Plot an Overlap of fewer sets, or use graph()."
        )
    shown, edges = _choose(order, table, most)
    column, routes = _route(len(shown), edges)
    room = np.where(np.arange(len(column)) < len(shown), 1, _LANE)
    height = _arrange(column, routes, room)
    n_columns, n_rows = column.max() + 1, np.bincount(column, room).max()

    if ax is None:
        size = (max(_COLUMN * n_columns, 6), _ROW * n_rows + 0.9)
        ax = plt.subplots(figsize=size, layout="constrained")[1]
    for route in routes:
        points = [(column[stop] + side, height[stop]) for stop in route for side in (-_HALF_BOX, _HALF_BOX)]
        path = Path(points[1:-1])
        ax.add_patch(FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=9, color="0.4", lw=0.8))
    set_sizes: Counter[Any] = Counter()
    for names, count in zip(table["sets"], table["size"], strict=True):
        set_sizes.update(dict.fromkeys(names, count))
    prefix = _shared_prefix({str(name) for name in set_sizes})
    for at, (names, depth, count) in enumerate(table.iloc[shown][["sets", "depth", "size"]].to_numpy()):
        x, y = column[at], height[at]
        shade = plt.get_cmap("Blues")(0.08 + 0.4 * np.log(depth) / np.log(max(table["depth"].max(), 3)))
        ax.add_patch(Rectangle((x - _HALF_BOX, y - 0.41), 2 * _HALF_BOX, 0.82, fc=shade, ec="0.3", lw=0.6))
        # Only two names fit, and the smallest sets say most about a region.
        names = sorted(names, key=set_sizes.__getitem__)
        label = _label([str(name).removeprefix(prefix) for name in names], count)
        ax.text(x, y, label, ha="center", va="center", fontsize=7, parse_math=False, usetex=False)
    title = counted(len(table), "region")
    title = title if len(shown) == len(table) else f"{len(shown)} large regions out of {len(table):,}"
    ax.set_title(f"{title}\n{_ARROWS[rule]}", fontsize=10)
    ax.set(xlim=(-0.4, n_columns - 0.6), ylim=(n_rows, 0))
    ax.set_axis_off()
    figure: Any = ax.figure
    return figure
