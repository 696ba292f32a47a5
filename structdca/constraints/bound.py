"""A structure matched to the features of one design."""

from __future__ import annotations

import json
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from structdca.constraints.blocks import BlockOrder, adjacency, intersect_orders
from structdca.constraints.custom import DykstraIntersection, UnsavedConstraint
from structdca.engine.model import Constraint, FeatureSets
from structdca.errors import InputError


def sets_of_blocks(block: np.ndarray) -> FeatureSets:
    return FeatureSets(*adjacency(np.column_stack([block, np.arange(len(block))]), 0))


@dataclass(frozen=True, eq=False, repr=False)
class BoundStructure:
    """What `Structure.bind` returns.

    Attributes
    ----------
    constraint : a `BlockOrder` for built-in structures and their intersections. None for a union of sets.
    description : the structure's repr.
    ordered : whether there is any inequality.
    sets : the positions in each group or set, or None. Where a `BlockOrder` has no edges, set g is its
        block g, and None means that every feature is free.
    set_names, declared_sizes : each set's name, and its count of distinct members before matching.
    report : one line on how names were matched, or "".
    singles : whether the sparse prior is to offer each feature by itself, beside the sets.
    """

    constraint: Constraint | None
    description: str
    ordered: bool = False
    sets: FeatureSets | None = None
    set_names: Sequence[Hashable] = ()
    declared_sizes: np.ndarray | None = None
    report: str = ""
    singles: bool = False

    @property
    def sizes_as_declared(self) -> np.ndarray:
        assert self.sets is not None
        return self.sets.sizes if self.declared_sizes is None else self.declared_sizes

    def __repr__(self) -> str:
        return f"<bound {self.description}>"

    def to_arrays(self) -> dict[str, np.ndarray]:
        """Numbers and text from which `from_arrays` rebuilds the structure. Users' code is left out."""
        order, arrays = self.constraint, {}
        kind = "union" if order is None else "custom"
        if isinstance(order, BlockOrder):
            kind, arrays["block"] = "chain" if order.is_chain else "blocks", order.block
            if order.layers is None and order.n_edges:
                arrays["edges"] = order.edges
            elif order.layers is not None and not order.is_chain:
                arrays["layers"] = order.layers
        if self.sets is not None:
            arrays.update(set_starts=self.sets.starts, set_members=self.sets.members)
            arrays["declared_sizes"] = self.sizes_as_declared
            # As JSON, the label 1 comes back as a number and "1" as text.
            names = [name.item() if isinstance(name, np.generic) else name for name in self.set_names]
            arrays["set_names"] = np.array([json.dumps(name, default=str) for name in names])
        if self.singles:
            arrays["singles"] = np.ones(1, np.int64)
        arrays["about"] = np.array(
            [kind, self.description, self.report, "ordered" if self.ordered else "free"]
        )
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> BoundStructure:
        try:
            kind, description, report, ordered = map(str, arrays["about"])
            constraint: Constraint | None = None
            if kind == "custom":
                constraint = UnsavedConstraint(description)
            elif kind != "union":
                constraint = _saved_order(arrays, kind)
            bound = cls(
                constraint, description, ordered == "ordered", report=report, singles="singles" in arrays
            )
            if kind != "union" and "set_starts" not in arrays:
                return bound
            sets = FeatureSets(_counts(arrays["set_starts"]), _counts(arrays["set_members"]))
            names = [json.loads(str(name)) for name in arrays["set_names"]]
            if len(names) != len(sets) or sets.starts[-1] != len(sets.members) or sets.sizes.min() < 1:
                raise ValueError("its sets and their names disagree")
            names = [tuple(name) if isinstance(name, list) else name for name in names]
            return replace(
                bound, sets=sets, set_names=names, declared_sizes=_counts(arrays["declared_sizes"])
            )
        except (KeyError, ValueError) as error:
            raise InputError(f"The saved structure is damaged: {error}.") from error


def _counts(values: np.ndarray) -> np.ndarray:
    counts = np.array(values, np.int64)
    if (counts < 0).any():
        raise ValueError("a position is negative")
    return counts


def _saved_order(arrays: Mapping[str, np.ndarray], kind: str) -> BlockOrder:
    block = _counts(arrays["block"])
    edges, layers = (_counts(arrays[key]) if key in arrays else None for key in ("edges", "layers"))
    order = BlockOrder.chain(block) if kind == "chain" else BlockOrder(block, edges, layers)
    # Compiled code does not check its indices.
    if order.n_blocks > len(block) or not order.sizes.all():
        raise ValueError("a block is empty")
    if edges is not None and (edges.shape[1:] != (2,) or edges.max(initial=0) >= order.n_blocks):
        raise ValueError("an edge names no block")
    if layers is not None and layers.sum() > order.n_blocks:
        raise ValueError("its layers and blocks disagree")
    return order


def bind_order(
    order: BlockOrder, description: str, report: str = "", named_by: BoundStructure | None = None
) -> BoundStructure:
    """Wrap an order, keeping the sets of `named_by`. With no inequality left, its blocks are the groups."""
    bound = BoundStructure(order, description, order.n_edges > 0, report=report)
    if bound.ordered and named_by is not None:
        return replace(named_by, constraint=order, description=description, ordered=True, report=report)
    if bound.ordered or (named_by is None and order.n_blocks == len(order.block)):
        return bound
    names: list[Any] = [f"block {block}" for block in range(order.n_blocks)]
    declared = order.sizes.copy()
    if named_by is not None and named_by.sets is not None:
        sources: list[list[int]] = [[] for _ in names]
        sizes = named_by.sets.sizes
        pairs = np.column_stack([order.block[named_by.sets.members], np.repeat(np.arange(len(sizes)), sizes)])
        for block, source in np.unique(pairs, axis=0):
            sources[block].append(source)
        for block, found in enumerate(sources):
            names[block] = _joined([named_by.set_names[source] for source in found], block)
            if len(found) == 1 and sizes[found[0]] == declared[block] and named_by.declared_sizes is not None:
                declared[block] = named_by.declared_sizes[found[0]]
    return replace(bound, sets=sets_of_blocks(order.block), set_names=names, declared_sizes=declared)


def _joined(names: list[Any], block: int) -> Any:
    if len(names) < 2:
        return names[0] if names else "(no set)"
    rest = f" + {len(names) - 4:,} more (block {block})" if len(names) > 4 else ""
    return " + ".join(map(str, names[:4])) + rest


def intersect(parts: Sequence[BoundStructure], description: str) -> BoundStructure:
    """All of several convex structures at once. The first part that has sets names the result's."""
    report = " ".join(part.report for part in parts if part.report)
    named_by = next((part for part in parts if part.sets is not None), None)
    constraints = [part.constraint for part in parts if part.constraint is not None]
    orders = [constraint for constraint in constraints if isinstance(constraint, BlockOrder)]
    others = [constraint for constraint in constraints if not isinstance(constraint, BlockOrder)]
    if not others:
        return bind_order(intersect_orders(orders), description, report, named_by)
    # The built-in parts go last, so that they hold exactly.
    joint = DykstraIntersection([*others, intersect_orders(orders)] if orders else others)
    base = named_by or BoundStructure(joint, description)
    return replace(base, constraint=joint, description=description, ordered=True, report=report)
