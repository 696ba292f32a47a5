"""Small jobs that between them make Numba compile every kernel."""

import time
import warnings
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from itertools import product

import numpy as np

from structdca.constraints import Groups, Monotone, Overlap, PartialOrder
from structdca.engine.designs import BorrowedDesign
from structdca.errors import InputError, StructDCAWarning, listing, quote
from structdca.fitting import fit


def _problem(n_rows: int = 40, n_features: int = 60) -> tuple[np.ndarray, np.ndarray]:
    """Three clear effects, and enough small ones to earn a background."""
    random = np.random.default_rng(0)
    X = random.standard_normal((n_rows, n_features))
    return X, X[:, :3] @ [4, -4, 4] + X.sum(axis=1) / 4 + random.standard_normal(n_rows)


def _regression() -> None:
    _large()
    for X, y in (_problem(), _problem(120, 10)):
        # Numba compiles anew for each layout, and R's and pandas's arrays are read-only.
        for dtype, order, writeable in product((np.float64, np.float32), "CF", (True, False)):
            stored = np.array(X, dtype, order="C" if order == "C" else "F")
            stored.flags.writeable = writeable
            fit(stored, y).summary()
            fit(stored, y > 0, family="binomial").summary()
        fit(X, np.round(np.exp(y / y.std())), family="poisson").summary()
        fit(X, y, prior="flat")
        fit(X, np.column_stack([np.exp(-y / y.std()), X[:, -1] < 1]), family="cox").summary()


def _large() -> None:
    """A large X has kernels of its own, which a small one would not reach."""
    X, y = _problem()
    for dtype in (np.float64, np.float32):
        design = BorrowedDesign(X.astype(dtype))
        design.matmul(design.rmatmul(y))


def _sparse() -> None:
    from scipy import sparse

    for X, y in (_problem(), _problem(120, 10)):
        for index_type in (np.int32, np.int64):
            stored = sparse.csc_array(X * (np.abs(X) > 1.3))
            stored.indices, stored.indptr = (
                stored.indices.astype(index_type),
                stored.indptr.astype(index_type),
            )
            fit(stored, y).summary()
            fit(stored, y > 0, family="binomial")
        fit(stored, y, form="cg", bounds=(1e-6, 100))


def _structures() -> None:
    X, y = _problem()
    features = np.arange(X.shape[1])
    sets = Overlap({f"set {j}": features[j : j + 4] for j in features[:-3:2]})
    fit(X, y, sets).group_summary()
    fit(X, y > 0, Groups(features // 3), family="binomial")
    fit(X, y, Groups(features // 3), solver="dca", max_iter=3)
    fit(X, y, Monotone(features))
    fit(X, y, Overlap({"a": features[:9], "b": features[3:20], "c": features[6:]}, "deeper-stronger"))
    # An installation made for R may not have networkx.
    if find_spec("networkx"):
        fit(X, y, PartialOrder([(j // 2, j) for j in features[1:]]))


def _inclusion() -> None:
    X, y = _problem()
    fit(X, y).inclusion(seed=0)
    fit(X, y, Groups(np.arange(X.shape[1]) // 3)).inclusion(seed=0)


def _distances() -> None:
    from structdca.geo.nearest import nearest_distance

    nearest_distance(np.zeros((1, 3)), np.eye(3)[None])


JOBS: dict[str, Callable[[], None]] = {
    job.__name__.strip("_"): job for job in (_regression, _sparse, _structures, _inclusion, _distances)
}


def warm(names: list[str]) -> Iterator[tuple[str, float]]:
    """Run the jobs of those names, or all of them, and give the seconds that each took."""
    for name in names:
        if name not in JOBS:
            raise InputError(f"--warm does not know {quote(name)}. Choose from {listing(JOBS)}.")
    for name in names or JOBS:
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore", category=StructDCAWarning):
            JOBS[name]()
        yield name, time.perf_counter() - start
