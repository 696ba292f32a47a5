"""Structures: feature metadata turned into constraints on the precisions."""

from structdca.constraints.blocks import BlockOrder
from structdca.constraints.bound import BoundStructure
from structdca.constraints.groups import Groups
from structdca.constraints.orders import GridOrder, Monotone, PartialOrder
from structdca.constraints.overlap import Overlap
from structdca.constraints.structure import Structure, as_structure

__all__ = [
    "BlockOrder",
    "BoundStructure",
    "GridOrder",
    "Groups",
    "Monotone",
    "Overlap",
    "PartialOrder",
    "Structure",
    "as_structure",
]
