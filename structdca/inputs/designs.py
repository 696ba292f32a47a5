"""A checked matrix as the design operator that suits its storage and the backend."""

from typing import Any

from structdca.engine.dense import DenseDesign
from structdca.engine.design import Design
from structdca.inputs.matrix import is_sparse
from structdca.inputs.options import one_of


def as_design(values: Any, backend: str = "auto") -> Design:
    one_of(backend, "backend", ("auto", "numpy"))
    if is_sparse(values):
        from structdca.engine.sparse import SparseDesign

        return SparseDesign.from_matrix(values)
    return DenseDesign(values)
