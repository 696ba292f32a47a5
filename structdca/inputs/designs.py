"""A checked matrix as the design operator that suits its storage and the backend."""

from typing import Any

import numpy as np

from structdca.engine.dense import DenseDesign
from structdca.engine.design import Design
from structdca.engine.memory import fits, reserve
from structdca.engine.panels import Panels
from structdca.engine.products import OperatorDesign
from structdca.engine.scaling import factoring_bytes
from structdca.inputs.lazy import is_operator
from structdca.inputs.matrix import is_sparse
from structdca.inputs.options import one_of

# A factorisation of size m takes about as long as m³ / this many visits to a non-zero by conjugate gradients.
_CUBES_A_VISIT = 6
_PRODUCTS_A_FIT = 4000
_SMALLEST_ITERATIVE = 4000


def as_design(values: Any, backend: str = "auto", iterative: bool = False) -> Design:
    one_of(backend, "backend", ("auto", "numpy"))
    if is_sparse(values):
        from structdca.engine.sparse import SparseDesign

        return SparseDesign.from_matrix(values)
    if isinstance(values, Panels):
        from structdca.engine.chunked import ChunkedDesign

        return ChunkedDesign(values)
    if is_operator(values):
        design = OperatorDesign(values)
        if iterative:
            return design
        reserve(24.0 * design.shape[0] * design.shape[1], "Writing out the operator X", 'Use form="cg".')
        if design.shape[0] < design.shape[1]:
            return DenseDesign(OperatorDesign(values.H).columns(np.arange(design.shape[0])).T)
        return DenseDesign(design.columns(np.arange(design.shape[1])))
    return DenseDesign(values)


def is_iterative(values: Any, form: str) -> bool:
    """Whether to use conjugate gradients. Exact figures are worth a wait, but not one ten times as long."""
    one_of(form, "form", ("auto", "direct", "cg"))
    if form != "auto":
        return form == "cg"
    size = int(min(values.shape))
    if is_operator(values) or not fits(factoring_bytes(size)):
        return True
    if not is_sparse(values) or size < _SMALLEST_ITERATIVE:
        return False
    visits = _PRODUCTS_A_FIT * (values.nnz + 20 * values.shape[0])
    return size**3 / _CUBES_A_VISIT > 10 * visits
