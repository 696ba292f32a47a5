"""A checked matrix as the design operator that suits its storage and the backend."""

from typing import Any

import numpy as np

from structdca.engine.designs import (
    HOST,
    Backend,
    DenseDesign,
    Design,
    DeviceBackend,
    OperatorDesign,
    Strips,
    is_device_sparse,
    is_on_device,
    on_host,
)
from structdca.engine.estimate import factoring_bytes
from structdca.errors import InputError
from structdca.inputs.lazy import is_operator
from structdca.inputs.matrix import is_sparse
from structdca.inputs.options import one_of
from structdca.runtime.memory import reserve

# Factoring takes 10 m³ flops, and a visit to a non-zero, which waits on memory, counts as 60. Only the order
# of magnitude matters, since `is_iterative` asks for a tenfold gap.
_CUBES_A_VISIT = 6
_PRODUCTS_A_FIT = 4000  # Typical of a fit with a background. Correlated columns need more.
# Below this, factoring takes under 10¹² flops: too little to give up exact figures.
_SMALLEST_ITERATIVE = 4000


def read_backend(backend: str, values: Any) -> Backend:
    """With "auto", the work is done where X already is."""
    one_of(backend, "backend", ("auto", "numpy", "cupy"))
    if backend == "numpy" or (backend == "auto" and not is_on_device(values)):
        return HOST
    if isinstance(values, Strips) or is_operator(values):
        raise InputError(
            'backend="cupy" takes a dense or sparse X that is held in memory. '
            'For a Dask array, a Zarr store or a LinearOperator, use backend="numpy".'
        )
    return DeviceBackend()


def wants_float32(products: str, design: Design, iterative: bool) -> bool:
    one_of(products, "products", ("float64", "float32"))
    if products == "float32" and iterative:
        raise InputError(
            'Conjugate gradients need more digits than products="float32" has. '
            'Use products="float64", or form="direct".'
        )
    if products == "float32" and not isinstance(design, DenseDesign):
        raise InputError('products="float32" is for a dense X held in memory. Use products="float64".')
    return products == "float32"


def _on_device(values: Any, backend: DeviceBackend) -> Design:
    if is_on_device(values):
        backend.refuse_other_device(values)
    if is_sparse(values) or is_device_sparse(values):
        from structdca.engine.designs.gpu_sparse import DeviceSparseDesign

        return DeviceSparseDesign.from_matrix(values, backend)
    if not is_on_device(values):
        if values.dtype.itemsize > 8 or not values.dtype.isnative:
            values = values.astype(np.float64)
        # Room for the working copy too, so that a refusal comes before the transfer.
        backend.reserve(
            values.nbytes + 8 * values.size, "X with its working copy", "Pass X as a sparse matrix."
        )
        values = backend.to_device(values)
    return DenseDesign(values, backend)


def as_design(values: Any, backend: Backend = HOST, iterative: bool = False) -> Design:
    if isinstance(backend, DeviceBackend):
        return _on_device(values, backend)
    values = on_host(values)
    if is_sparse(values):
        from structdca.engine.designs.sparse import SparseDesign

        return SparseDesign.from_matrix(values)
    if isinstance(values, Strips):
        from structdca.engine.designs.chunked import ChunkedDesign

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


def is_iterative(values: Any, form: str, backend: Backend = HOST) -> bool:
    """Whether to use conjugate gradients. Exact figures are worth a wait, but not one ten times as long."""
    one_of(form, "form", ("auto", "direct", "cg"))
    if form != "auto":
        return form == "cg"
    size = int(min(values.shape))
    if is_operator(values) or not backend.fits(factoring_bytes(size)):
        return True
    if not (is_sparse(values) or is_device_sparse(values)) or size < _SMALLEST_ITERATIVE:
        return False
    visits = _PRODUCTS_A_FIT * (values.nnz + 20 * values.shape[0])
    return size**3 / _CUBES_A_VISIT > 10 * visits
