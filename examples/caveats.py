"""Where the paper cannot be followed to the letter. docs/paper.md explains each case.

Run: python examples/caveats.py [CASE ...]

Only `overfitting` needs real data: STRUCTDCA_DATA must name the folder that holds bio/cgp_camptothecin/.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import structdca as sd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "benchmarks"))
from data import read_regression, simulate
from harness import data_folder, run_cases

AS_IN_THE_PAPER = {"prior": "flat", "standardize": False, "intercept": False}


def projection():
    X, y, _ = simulate(0, n=50, p=100)
    for solver in ("dca-euclidean", "dca"):
        fit = sd.fit(X, y, sd.Groups(np.arange(100) // 5), solver=solver, **AS_IN_THE_PAPER)
        rises = np.sum(np.diff(fit.history) > 1e-9)
        print(f"{solver}: the loss rose in {rises} of {fit.n_iter} iterations, and ended at {fit.loss:.2f}")


def local_optima():
    spreads = []
    for seed in range(10):
        X, y, _ = simulate(seed, n=30, p=60)
        starts = 10 ** np.random.default_rng(seed).uniform(-2, 2, (8, 60))
        fits = [sd.fit(X, y, solver="dca", init=start, **AS_IN_THE_PAPER) for start in starts]
        # Polishing each end point takes out the differences that the stopping rule leaves.
        spreads.append(np.ptp([sd.fit(X, y, init=fit, **AS_IN_THE_PAPER).loss for fit in fits]))
    print("highest less lowest loss from eight starts, on ten problems:", *np.sort(spreads).round(2))


def scale():
    X, y, effects = simulate(0, p=500)
    for name, response in (("y as simulated", y), ("y standardised", (y - y.mean()) / y.std())):
        fit = sd.fit(X, response, solver="dca", **AS_IN_THE_PAPER)
        false, noise = effects == 0, fit.noise_variance * y.var() / response.var()
        print(
            f"{name}: {np.sum(abs(fit.coef[false]) > 0.1)} false features have |θ| > 0.1, and "
            f"{fit.selected[false].sum()} have d < b; σ² = {noise:.2f} in the simulation's units"
        )


def overfitting():
    from sklearn.model_selection import KFold, cross_val_predict

    X, y = read_regression(data_folder(), "cgp_camptothecin")
    folds = KFold(5, shuffle=True, random_state=0)
    for prior in ("flat", "sparse"):
        predicted = cross_val_predict(sd.DCARegressor(prior=prior), X, y, cv=folds)
        print(
            f"{prior} prior: cross-validated error / var(y) = {np.mean((y - predicted) ** 2) / y.var():.2f}"
        )


def residual():
    X, y, _ = simulate(0, n=100, p=300)
    for start, iterations in ((1, 100), (5000, 1)):
        with warnings.catch_warnings(action="ignore", category=sd.ConvergenceWarning):
            fit = sd.fit(X, y, solver="dca", init=start, max_iter=iterations, **AS_IN_THE_PAPER)
        end = sd.fit(X, y, init=fit, **AS_IN_THE_PAPER)
        print(
            f"iteration {iterations} from d = {start}: λ = {fit.residual:.2g}, remaining_gain = "
            f"{fit.remaining_gain:.3g}; the loss can still fall by {fit.loss - end.loss:.3g}"
        )


def horseshoe():
    X, y, effects = simulate(0, p=500)
    fit = sd.fit(X, y, prior=sd.HorseshoePrior())
    print(
        f"precisions from {fit.precision.min():g} to {fit.precision.max():g}; "
        f"{np.sum(abs(fit.coef[effects == 0]) > 0.1)} false features have |θ| > 0.1"
    )


if __name__ == "__main__":
    run_cases(projection, local_optima, scale, overfitting, residual, horseshoe)
