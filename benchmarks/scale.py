"""Conjugate gradients, Dask and many responses. Run: python benchmarks/scale.py [case ...]"""

import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from data import simulate
from harness import peak_megabytes, report, run_cases, seconds
from scipy import sparse

import structdca as sd

CV_GLMNET = """
suppressMessages(library(glmnet))
arguments <- commandArgs(TRUE)
read <- function(name, type, size) {
  path <- file.path(arguments[1], name)
  readBin(path, type, file.size(path) / size, size)
}
y <- read("y", "double", 8)
starts <- read("starts", "integer", 4)
X <- new("dgCMatrix", i = read("rows", "integer", 4), p = starts, x = read("values", "double", 8),
         Dim = c(length(y), length(starts) - 1L))
set.seed(1)
elapsed <- system.time(fit <- cv.glmnet(X, y))[["elapsed"]]
cat(elapsed, which(coef(fit)[-1] != 0) - 1)
"""


def sparse_problem(n=50_000, p=200_000, non_zeros=5_000_000, background=0.0):
    """Normal entries at random places, and 20 effects of about 15 standard errors."""
    random = np.random.default_rng(0)
    X = sparse.random_array(
        (n, p), density=non_zeros / (n * p), format="csc", rng=random, data_sampler=random.standard_normal
    )
    signals = np.sort(random.choice(p, 20, replace=False))
    effects = random.standard_normal(p) * np.sqrt(background * n / non_zeros)
    effects[signals] = random.choice([-15, 15], 20) / sparse.linalg.norm(X[:, signals], axis=0)
    return X, X @ effects + random.standard_normal(n), signals


def found(selected, signals):
    hits = np.isin(selected, signals).sum()
    return f"{hits} of {len(signals)} signals, {len(selected) - hits} false"


def timed_fit(X, y, **options):
    start = time.perf_counter()
    fit = sd.fit(X, y, **options)
    return time.perf_counter() - start, fit


def warm_up():
    X, y, _ = sparse_problem(300, 1000, 10_000)
    for form in ("cg", "direct"):
        sd.fit(X, y, form=form)


def cv_glmnet(X, y):
    with tempfile.TemporaryDirectory() as folder:
        parts = {"y": y, "values": X.data, "rows": np.int32(X.indices), "starts": np.int32(X.indptr)}
        for name, values in parts.items():
            values.tofile(Path(folder, name))
        Path(folder, "peer.R").write_text(CV_GLMNET)
        words = subprocess.check_output(["Rscript", Path(folder, "peer.R"), folder], text=True).split()
    return float(words[0]), np.array(words[1:], float).astype(int)


def cg():
    warm_up()
    X, y, signals = sparse_problem()
    ours, fit = timed_fit(X, y)
    selected = np.flatnonzero(fit.selected)
    report("Sparse 50,000 x 200,000: seconds", ours, detail=found(selected, signals))
    report("  signals found", np.isin(selected, signals).sum(), at_least=20)
    theirs, chosen = cv_glmnet(X, y)
    report("  cv.glmnet: seconds", theirs, detail=found(chosen, signals))
    report("  time / cv.glmnet's", ours / theirs, at_most=1)


def cg_memory():
    code = "import scale; scale.sd.fit(*scale.sparse_problem()[:2])"
    report("Sparse 50,000 x 200,000: peak MB", peak_megabytes(code), at_most=2000)


def cg_background():
    """Many small effects raise the learned floor, and each solve then takes more steps."""
    warm_up()
    X, y, signals = sparse_problem(background=1.0)
    ours, fit = timed_fit(X, y)
    report(
        "The same, with a dense background: seconds",
        ours,
        detail=found(np.flatnonzero(fit.selected), signals),
    )


def forms():
    warm_up()
    for n in (1000, 2000, 4000):
        X, y, _ = sparse_problem(n, 4 * n, 100 * n)
        (direct, exact), (iterative, fit) = (timed_fit(X, y, form=form) for form in ("direct", "cg"))
        differ = np.count_nonzero(exact.selected != fit.selected)
        detail = f"{direct:.2f} s and {iterative:.2f} s; {differ} selections differ"
        report(f"Sparse {n:,} x {4 * n:,}: direct time / cg time", direct / iterative, detail=detail)


def agreement():
    for prior in ("sparse", "flat"):
        same, losses, errors = 0, [], []
        for seed in range(20):
            X, y, _ = simulate(seed, n=200, p=2000)
            exact, fit = (sd.fit(X, y, prior=prior, form=form) for form in ("direct", "cg"))
            same += np.array_equal(exact.selected, fit.selected)
            losses.append(abs(exact.loss - fit.loss))
            errors.append(np.abs(fit.coef - exact.coef)[exact.selected] / exact.std_error[exact.selected])
        detail = (
            f"loss within {max(losses):.2g}; selected coef within {np.concatenate(errors).max():.2g} s.e."
        )
        report(f"200 x 2,000, {prior} prior: same selection, of 20", same, at_least=20, detail=detail)


def write_store(path, n=1000, p=1_000_000, width=5000):
    import zarr

    store = zarr.create_array(path, shape=(n, p), chunks=(n, width), dtype="float32", compressors=None)
    random = np.random.default_rng(0)
    signals, y = np.sort(random.choice(p, 10, replace=False)), random.standard_normal(n)
    for start in range(0, p, width):
        chunk = store[:, start : start + width] = random.standard_normal((n, width), np.float32)
        y += chunk[:, signals[signals // width == start // width] - start].sum(axis=1)
    return y, signals


def fit_store(folder):
    """Runs in a process of its own. A pass is as many bytes read from the store as X holds."""
    import zarr

    class Counted(zarr.storage.LocalStore):
        total = 0

        async def get(self, *arguments, **options):
            chunk = await super().get(*arguments, **options)
            Counted.total += 0 if chunk is None else len(chunk)
            return chunk

    X = zarr.open(Counted(Path(folder, "X.zarr"), read_only=True), mode="r")
    elapsed, fit = timed_fit(X, np.load(Path(folder, "y.npy")))
    np.savez(
        Path(folder, "result.npz"), selected=fit.selected, passes=Counted.total / X.nbytes, seconds=elapsed
    )


def zarr_store():
    """Needs 4 GB in the temporary folder."""
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        y, signals = write_store(os.path.join(folder, "X.zarr"))
        np.save(Path(folder, "y.npy"), y)
        peak = peak_megabytes(f"import scale; scale.fit_store({folder!r})")
        result = dict(np.load(Path(folder, "result.npz")))
    detail = found(np.flatnonzero(result["selected"]), signals)
    report("Zarr 1,000 x 1,000,000 float32: seconds", float(result["seconds"]), detail=detail)
    report("  passes over the store", float(result["passes"]), at_most=15)
    report("  peak MB", peak, at_most=1500)


def responses():
    X, _, _ = simulate(0)
    random = np.random.default_rng(1)
    effects = np.zeros((X.shape[1], 100))
    for column in effects.T:
        column[random.choice(len(column), 5, replace=False)] = random.choice([-3, -2.5, 2.5, 3], 5)
    Y = X @ effects + random.standard_normal((len(X), 100))
    together = seconds(lambda: sd.fit_many(X, Y), repeats=3)
    apart = seconds(lambda: [sd.fit(X, y) for y in Y.T], repeats=3, warm_up=False)
    detail = f"{together:.2f} s and {apart:.2f} s"
    report(
        "100 responses, 200 x 5,000: fit_many / separate fits", together / apart, at_most=0.5, detail=detail
    )


if __name__ == "__main__":
    run_cases(cg, cg_memory, cg_background, forms, agreement, zarr_store, responses)
