"""The Gaussian engine against its peers: speed, selection, prediction and scaling."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from data import paper_dorothea, read_regression, simulate
from harness import data_folder, peak_megabytes, report, run_cases, seconds

import structdca as sd

# Each scenario, and the true selections that it must reach.
SCENARIOS = {
    "paper": ({"p": 5000}, 4.5),
    "noisy": ({"p": 2000, "signals": 10, "noise": 6}, 6.39),
    "correlated": ({"p": 2000, "correlation": 0.9, "signals": 10, "noise": 3}, 8.82),
    "many": ({"p": 2000, "signals": 20, "noise": 2}, 18),
    "no signal": ({"p": 2000, "signals": 0}, 0),
}
REGRESSIONS = ("diabetes", "riboflavin", "eyedata", "cgp_camptothecin", "n3finemapping", "bardet")


def flat():
    sd.fit(*simulate(0, 50, 500)[:2], solver="dca")
    rows = []
    for seed in range(10):
        X, y, _ = simulate(seed)
        start = time.perf_counter()
        plain = sd.fit(X, y, solver="dca")
        slow = time.perf_counter() - start
        fast = partial(sd.fit, X, y, prior="flat")
        rows.append((slow, seconds(fast, 3), fast().loss - plain.loss))
    slow, quick, excess = np.mean(rows, axis=0)
    report(
        "flat prior: times faster than plain DC",
        slow / quick,
        at_least=30,
        detail=f"{quick:.3f} s, {slow:.2f} s",
    )
    error = np.std(rows, axis=0, ddof=1)[2] / np.sqrt(len(rows))
    report(
        "flat prior: mean loss above plain DC's", excess, at_most=0.25, detail=f"standard error {error:.2f}"
    )


def default():
    from sklearn.linear_model import ARDRegression

    rows = []
    for seed in range(3):
        X, y, _ = simulate(seed)
        with tempfile.TemporaryDirectory() as folder:
            X.T.tofile(Path(folder, "X"))
            y.tofile(Path(folder, "y"))
            command = ["Rscript", Path(__file__).with_name("peers.R"), folder, *map(str, X.shape)]
            in_r = map(float, subprocess.check_output(command, text=True).split())
        ard = seconds(partial(ARDRegression().fit, X, y), 1, warm_up=not seed)
        rows.append((seconds(partial(sd.fit, X, y), 9), ard, *in_r))
    ours, *peers = np.mean(rows, axis=0)
    for name, peer, target in zip(("ARDRegression", "susieR", "cv.glmnet"), peers, (10, 10, 5), strict=True):
        report(
            f"default fit: times faster than {name}",
            peer / ours,
            at_least=target,
            detail=f"{ours:.3f} s, {peer:.2f} s",
        )


def dorothea():
    X, y = paper_dorothea(data_folder())
    job = partial(sd.fit, X, y, prior="flat")
    ours, fit = seconds(job, 3), job()
    dense = X.toarray(order="C")
    product = seconds(lambda: dense @ dense.T, 3)

    # The paper's loss, written out: it standardises, and has no intercept to integrate out.
    dense -= dense.mean(axis=0)
    dense /= np.sqrt(np.einsum("ij,ij->j", dense, dense) / len(y) * fit.precision)
    covariance, response = np.eye(len(y)) + dense @ dense.T, (y - y.mean()) / y.std()
    misfit = response @ np.linalg.solve(covariance, response)
    loss = np.linalg.slogdet(covariance)[1] / 2 + (1 + len(y) / 2) * np.log(1 + misfit / 2)
    report("Dorothea: the paper's loss", loss, at_most=1395, detail=f"{fit.selected.sum()} features")
    report(
        "Dorothea: time over one dense X Xᵀ",
        ours / product,
        at_most=1,
        detail=f"{ours:.2f} s, {product:.2f} s",
    )
    code = "from core import *; sd.fit(*paper_dorothea(data_folder()), prior='flat')"
    report("Dorothea: process peak, MB", peak_megabytes(code), at_most=600)


def selection():
    for name, (options, target) in SCENARIOS.items():
        counts = []
        for seed in range(30):
            X, y, effects = simulate(seed, **options)
            chosen = effects[sd.fit(X, y).selected]
            counts.append((np.sum(chosen != 0), np.sum(chosen == 0)))
        true, false = np.mean(counts, axis=0)
        report(f"{name}: true selections", true, at_least=target)
        report(f"{name}: false selections", false, at_most=0.5)


def prediction():
    from sklearn.linear_model import LassoCV
    from sklearn.model_selection import KFold, cross_val_predict
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    lasso = make_pipeline(StandardScaler(), LassoCV(cv=5, alphas=30, tol=1e-3, max_iter=500))
    ratios = []
    for name in REGRESSIONS:
        X, y = read_regression(data_folder(), name)
        errors = []
        for model in (sd.DCARegressor(), lasso):
            with warnings.catch_warnings(action="ignore" if model is lasso else "default"):
                predicted = cross_val_predict(model, X, y, cv=KFold(5, shuffle=True, random_state=0))
            errors.append(np.mean((y - predicted) ** 2) / y.var())
        ratios.append(errors[0] / errors[1])
        report(
            f"{name}: error over LassoCV's",
            ratios[-1],
            at_most=1.1,
            detail=f"{errors[0]:.3f}, {errors[1]:.3f}",
        )
    report("geometric mean", np.exp(np.mean(np.log(ratios))), at_most=0.9)


def _cost(n, p):
    job = partial(sd.fit, *simulate(0, n, p)[:2])
    took = seconds(job)
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([took, peak])


def scaling():
    for name, small, large in (("p", (200, 5000), (200, 50_000)), ("n", (20_000, 100), (200_000, 100))):
        base = _cost(*small)
        for what, ratio in zip(("time", "memory"), _cost(*large) / base, strict=True):
            report(f"ten times the {name}, from {small}: {what}", ratio, at_most=13)


def start_up():
    code = "import time; start = time.perf_counter(); import structdca; print(time.perf_counter() - start)"
    report(
        "import structdca, seconds", float(subprocess.check_output([sys.executable, "-c", code])), at_most=1
    )


if __name__ == "__main__":
    run_cases(flat, default, dorothea, selection, prediction, scaling, start_up)
