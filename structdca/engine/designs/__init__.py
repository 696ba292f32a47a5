"""X as an operator, however it is stored."""

from structdca.engine.designs.backend import HOST, Backend, on_own_backend
from structdca.engine.designs.base import Design, blocks
from structdca.engine.designs.borrowed import BorrowedDesign
from structdca.engine.designs.dask_passes import Strips, compute
from structdca.engine.designs.dense import DenseDesign
from structdca.engine.designs.gpu import DeviceBackend, is_device_sparse, is_on_device, on_host
from structdca.engine.designs.operator import OperatorDesign
