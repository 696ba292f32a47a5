"""A strict stand-in for CuPy, which computes with NumPy.

It has only the names and keywords that structdca uses, and cupy_names.py checks each against CuPy.
It is stricter than CuPy in two ways. CuPy copies a NumPy index to the device by itself, and this refuses one,
so that every transfer is counted. CuPy may reach another device's array by peer access, and this never does.
"""

import operator
import threading
from contextlib import contextmanager
from types import ModuleType

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

_SCALARS = (int, float, complex, np.generic, slice, type(None), type(...), str, type, np.dtype)


class Device:
    """What a test may set, and what it may look at afterwards."""

    count, free, pool_limit, linalg = 1, 16 * 10**9, 0, "ignore"

    def __init__(self):
        self.uploads, self.downloads, self.largest, self.calls = [], [], 0, set()
        self._thread = threading.local()

    # As in CUDA, each thread has its own current device, and starts on device 0.
    current = property(
        lambda self: getattr(self._thread, "device", 0),
        lambda self, device: setattr(self._thread, "device", device),
    )


state = Device()


class _DeviceContext:
    def __init__(self, device, /):
        self.id = device

    def __enter__(self):
        self._earlier, state.current = state.current, self.id

    def __exit__(self, *_):
        state.current = self._earlier


def _check_device(owner):
    if owner._device != state.current:
        raise ValueError(f"The array is on device {owner._device}, and the current one is {state.current}.")


def _inside(value):
    if isinstance(value, ndarray):
        _check_device(value)
        return value._array
    if isinstance(value, tuple | list):
        return type(value)(map(_inside, value))
    if isinstance(value, _SCALARS):
        return value
    raise TypeError(f"Unsupported type {type(value)}: the operands are not all on the device.")


def _outside(value):
    if isinstance(value, tuple):
        return tuple(map(_outside, value))
    # As in CuPy, a reduction or a single entry is an array with no dimensions.
    return ndarray(np.asarray(value))


def _run(function, *arguments, **keywords):
    state.calls.add(function.__name__)
    with np.errstate(all="ignore"):
        return _outside(function(*_inside(arguments), **{k: _inside(v) for k, v in keywords.items()}))


def _refuse(*_, **__):
    raise TypeError("Implicit conversion to a NumPy array is not allowed. Please use `.get()`.")


class ndarray:
    __array__ = __array_function__ = __reduce_ex__ = _refuse
    # NumPy's ufuncs then refuse this class, and its operators hand over to the ones below.
    __array_ufunc__ = None

    def __init__(self, array, /, *owner):
        if array.dtype.char not in "?bhilqBHILQefdFD" or not array.dtype.isnative:
            raise ValueError(f"Unsupported dtype {array.dtype}")
        self._array, self._device = array, owner[0]._device if owner else state.current
        state.largest = max(state.largest, array.size)

    shape = property(lambda self: self._array.shape)
    ndim = property(lambda self: self._array.ndim)
    size = property(lambda self: self._array.size)
    dtype = property(lambda self: self._array.dtype)
    T = property(lambda self: ndarray(self._array.T, self))
    device = property(lambda self: _DeviceContext(self._device))

    def get(self):
        state.downloads.append(self.shape)
        return self._array.copy()

    def __len__(self):
        return len(self._array)

    def __float__(self):
        return float(self.get())

    def __bool__(self):
        return bool(self.get())

    def __getitem__(self, index):
        return _run(operator.getitem, self, index)

    def __setitem__(self, index, value):
        _inside(self)[_inside(index)] = _inside(value)

    def __neg__(self):
        return _run(operator.neg, self)

    def astype(self, dtype):
        return ndarray(_inside(self).astype(dtype))

    def copy(self):
        return ndarray(_inside(self).copy())

    def ravel(self):
        return ndarray(_inside(self).ravel())

    def reshape(self, *shape):
        return ndarray(_inside(self).reshape(*shape))

    def swapaxes(self, first, second, /):
        return ndarray(_inside(self).swapaxes(first, second))

    def diagonal(self):
        return ndarray(_inside(self).diagonal())

    def sum(self, axis=None):
        return _run(np.sum, self, axis=axis)

    def min(self):
        return _run(np.min, self)

    def max(self):
        return _run(np.max, self)

    def all(self):
        return _run(np.all, self)


def _in_place(function):
    def method(self, other):
        _run(function, self, other)
        return self

    return method


for _name in ("add", "sub", "mul", "truediv", "pow", "matmul", "gt", "lt", "ge", "le", "eq", "ne"):
    _function = getattr(operator, _name)
    setattr(ndarray, f"__{_name}__", lambda self, other, f=_function: _run(f, self, other))
    if _name in ("add", "sub", "mul", "truediv"):
        setattr(ndarray, f"__r{_name}__", lambda self, other, f=_function: _run(f, other, self))
        setattr(ndarray, f"__i{_name}__", _in_place(getattr(operator, f"i{_name}")))


def asarray(a):
    if isinstance(a, ndarray):
        return a
    state.uploads.append(np.shape(a))
    return ndarray(np.array(a))


def asnumpy(a):
    # CuPy lets a NumPy array through, but here that would hide a matrix that never left the host.
    return a.get() if isinstance(a, ndarray) else _refuse()


def subtract(left, right, /, out=None, dtype=None):
    return _run(np.subtract, left, right, out=out, dtype=dtype)


def _factor(matrix):
    lower, info = lapack.dpotrf(matrix, lower=True) if matrix.size else (matrix, 0)
    if info and state.linalg == "raise":
        raise np.linalg.LinAlgError(f"Error reported by potrf in cuSOLVER. devInfo = {info}.")
    return np.ascontiguousarray(lower)


@contextmanager
def errstate(*, linalg=None):
    earlier, state.linalg = state.linalg, linalg
    try:
        yield
    finally:
        state.linalg = earlier


class _Sparse:
    def __init__(self, arg1, shape=None, copy=False):
        if sparse.issparse(arg1):
            state.uploads.append((arg1.nnz,))
            self._hold(arg1.asformat(self.format).copy())
        else:
            self._hold(getattr(sparse, f"{self.format}_array")(_inside(arg1), shape=shape, copy=copy))

    def _hold(self, matrix):
        if matrix.dtype.char not in "?fdFD":
            raise ValueError("Only bool, float32, float64, complex64 and complex128 are supported")
        self._matrix, self._device = matrix, state.current

    @staticmethod
    def _around(matrix):
        result = object.__new__({"csr": csr_matrix, "csc": csc_matrix, "coo": coo_matrix}[matrix.format])
        result._hold(matrix)
        return result

    shape = property(lambda self: self._matrix.shape)
    ndim = property(lambda self: 2)
    nnz = property(lambda self: self._matrix.nnz)
    dtype = property(lambda self: self._matrix.dtype)
    data = property(lambda self: ndarray(self._matrix.data, self))
    T = property(lambda self: self._around(self._matrix.T))

    def get(self):
        state.downloads.append((self.nnz,))
        return getattr(sparse, f"{self.format}_matrix")(self._matrix, copy=True)

    def astype(self, dtype, /):
        return self._around(self._matrix.astype(dtype))

    def tocsr(self):
        return self._around(self._matrix.tocsr())

    def toarray(self):
        return ndarray(self._matrix.toarray())


class csr_matrix(_Sparse):
    format = "csr"
    indices = property(lambda self: ndarray(self._matrix.indices, self))
    indptr = property(lambda self: ndarray(self._matrix.indptr, self))

    def sum_duplicates(self):
        self._matrix.sum_duplicates()

    def __getitem__(self, rows):
        _check_device(self)
        return self._around(self._matrix[_inside(rows)])

    def __matmul__(self, other):
        _check_device(self)
        if not _inside(other).size:
            raise RuntimeError("CUSPARSE_STATUS_INVALID_VALUE")
        return ndarray(np.asfortranarray(self._matrix @ _inside(other)))


class csc_matrix(_Sparse):
    format = "csc"


class coo_matrix(_Sparse):
    format = "coo"


class MemoryPool:
    def free_bytes(self):
        return 0

    def used_bytes(self):
        return 0

    def get_limit(self):
        return state.pool_limit


def _device_count():
    if not state.count:
        raise RuntimeError("cudaErrorNoDevice: no CUDA-capable device is detected")
    return state.count


NAMES = {
    "cupy": {
        "__version__": "0.0",
        "ndarray": ndarray,
        "asarray": asarray,
        "asnumpy": asnumpy,
        "asfortranarray": lambda a: _run(np.asfortranarray, a),
        "arange": lambda stop, /: _run(np.arange, stop),
        "zeros": lambda shape: _run(np.zeros, shape),
        "empty": lambda shape: _run(np.full, shape, np.nan),
        "concatenate": lambda arrays, /, axis=0: _run(np.concatenate, arrays, axis=axis),
        "stack": lambda arrays, /: _run(np.stack, arrays),
        "subtract": subtract,
        "dot": lambda a, b: _run(np.dot, a, b),
        "sqrt": lambda x, /: _run(np.sqrt, x),
        "isfinite": lambda x, /: _run(np.isfinite, x),
        "where": lambda condition, x, y: _run(np.where, condition, x, y),
        "get_default_memory_pool": MemoryPool,
    },
    "cupy.linalg": {
        "cholesky": lambda a: _run(_factor, a),
        "inv": lambda a: _run(np.linalg.inv, a),
        "eigh": lambda a: _run(np.linalg.eigh, a),
    },
    "cupy.cuda": {"MemoryPool": MemoryPool, "Device": _DeviceContext},
    "cupy.cuda.runtime": {
        "getDeviceCount": _device_count,
        "getDevice": lambda: state.current,
        "setDevice": lambda device, /: setattr(state, "current", device),
        "getDeviceProperties": lambda device, /: {"name": b"a stand-in"},
        "memGetInfo": lambda: (state.free, state.free),
    },
    "cupyx": {"errstate": errstate},
    "cupyx.scipy": {},
    "cupyx.scipy.sparse": {
        "csr_matrix": csr_matrix,
        "csc_matrix": csc_matrix,
        "coo_matrix": coo_matrix,
        "issparse": lambda x: isinstance(x, _Sparse),
    },
}


def modules():
    """The modules by name, for sys.modules."""
    found = {}
    for name, members in NAMES.items():
        found[name] = ModuleType(name)
        vars(found[name]).update(members)
        parent, _, child = name.rpartition(".")
        if parent:
            setattr(found[parent], child, found[name])
    # With SCIPY_ARRAY_API set, SciPy looks for this in any CuPy that is loaded.
    found["cupy"].generic = np.generic
    return found
