import sys
from functools import cache

import numpy as np
import pytest
from gpu import stand_in
from scipy import sparse


@cache
def has_real_device():
    try:
        import cupy

        return cupy.cuda.runtime.getDeviceCount() > 0
    except (ImportError, RuntimeError):
        return False


@pytest.fixture
def device(monkeypatch):
    """Puts the stand-in in CuPy's place, and gives its settings and counts."""
    has_real_device()
    for name, module in stand_in.modules().items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(stand_in, "state", stand_in.Device())
    return stand_in.state


@pytest.fixture
def cupy(request):
    """The real CuPy if it has a GPU, and otherwise the stand-in."""
    if not has_real_device():
        request.getfixturevalue("device")
    return sys.modules["cupy"]


@pytest.fixture
def upload(cupy):
    def send(values):
        import cupyx.scipy.sparse

        if sparse.issparse(values):
            return getattr(cupyx.scipy.sparse, f"{values.format}_matrix")(values)
        return cupy.asarray(values)

    return send


@pytest.fixture
def simulate():
    def make(shape=(50, 90), storage="dense", family="gaussian", density=0.3):
        """The first three features matter. The last has no zeros, and is far from 0."""
        random = np.random.default_rng(0)
        X = random.normal(size=shape)
        if storage == "sparse":
            X *= random.random(shape) < density
        signal = X[:, :3] @ [3, -2, 2] / X[:, :3].std()
        X[:, -1] = 100 + random.normal(size=shape[0])
        y = {
            "gaussian": signal + random.normal(size=shape[0]),
            "binomial": signal + random.logistic(size=shape[0]) > 0,
            "poisson": random.poisson(np.exp(1 + signal / 5)),
        }[family]
        return (sparse.csr_array(X) if storage == "sparse" else X), y

    return make
