"""Binomial and Poisson fits against cv.glmnet. Needs R with glmnet, and STRUCTDCA_DATA for Dorothea."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
from data import read_dorothea, simulate
from harness import data_folder, report, run_cases, seconds
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold

import structdca as sd

SEEDS = 10
# Family, n, p, the correlation of neighbours, signals, and what the paper's effects are divided by.
SCENARIOS = {
    "binomial, 5 strong": ("binomial", 200, 1000, 0.5, 5, 1.5),
    "binomial, 10 weak": ("binomial", 400, 1000, 0.5, 10, 4),
    "binomial, correlated": ("binomial", 300, 1000, 0.9, 5, 2),
    "binomial, no signal": ("binomial", 200, 1000, 0.5, 0, 1),
    "Poisson, 5 strong": ("poisson", 200, 1000, 0.5, 5, 5),
    "Poisson, 10 weak": ("poisson", 200, 1000, 0.5, 10, 10),
    "Poisson, correlated": ("poisson", 300, 1000, 0.9, 5, 5),
    "Poisson, no signal": ("poisson", 200, 1000, 0.5, 0, 1),
}

# Prints a line for each problem: its seconds, then the coefficients at lambda.1se and at lambda.min.
CV_GLMNET = """
suppressMessages(library(glmnet))
given <- commandArgs(TRUE)
for (stem in given[-1]) {
  read <- function(part, type) readBin(paste0(stem, part), type, file.size(paste0(stem, part)) / 4)
  y <- read("y", "double")
  X <- read("x", "double")
  X <- if (file.exists(paste0(stem, "i"))) {
    starts <- read("p", "integer")
    sparseMatrix(read("i", "integer"), p = starts, x = X, index1 = FALSE,
                 dims = c(length(y), length(starts) - 1))
  } else matrix(X, length(y))
  set.seed(0)
  time <- system.time(fit <- cv.glmnet(X, y, family = given[1]))[["elapsed"]]
  cat(time, coef(fit, s = "lambda.1se")[-1], coef(fit, s = "lambda.min")[-1], "\\n")
}
"""


def cv_glmnet(family, problems):
    """For each (X, y): the seconds, and the coefficients under the 1 s.e. rule and at the least error."""
    with tempfile.TemporaryDirectory() as folder:
        stems = [str(Path(folder, str(index))) for index in range(len(problems))]
        for stem, (X, y) in zip(stems, problems, strict=True):
            if isinstance(X, np.ndarray):
                parts = {"x": X.T}
            else:
                parts = {"x": X.data, "i": np.int32(X.indices), "p": np.int32(X.indptr)}
            for name, values in (parts | {"y": y.astype(float)}).items():
                values.tofile(stem + name)
        Path(folder, "peer.R").write_text(CV_GLMNET)
        output = subprocess.check_output(["Rscript", Path(folder, "peer.R"), family, *stems], text=True)
    rows = [np.array(line.split(), float) for line in output.splitlines()]
    return [(row[0], *np.split(row[1:], 2)) for row in rows]


def dorothea():
    (X, y), (X_valid, y_valid) = (read_dorothea(data_folder(), part) for part in ("train", "valid"))
    fit = sd.fit(X, y, family="binomial")
    ours = seconds(lambda: sd.fit(X, y, family="binomial"), 3, warm_up=False)
    ((theirs, *coefficients),) = cv_glmnet("binomial", [(X.tocsc(), y)])
    peer = [roc_auc_score(y_valid, X_valid @ each) for each in coefficients]
    report(
        "Dorothea: AUC on the validation rows",
        roc_auc_score(y_valid, fit.predict(X_valid)),
        at_least=0.88,
        detail=f"{fit.selected.sum()} selected; cv.glmnet: {peer[0]:.3f} (1 s.e.), {peer[1]:.3f} (minimum)",
    )
    detail = f"{ours:.2f} s against {theirs:.2f} s"
    report("Dorothea: times faster than cv.glmnet", theirs / ours, at_least=3, detail=detail)


def dorothea_folds():
    X, y = read_dorothea(data_folder(), "train")
    scores = [
        roc_auc_score(y[test], sd.fit(X[train], y[train], family="binomial").predict(X[test]))
        for train, test in StratifiedKFold(5, shuffle=True, random_state=0).split(X, y)
    ]
    report("Dorothea: 5-fold AUC within the training rows", np.mean(scores))


def selection():
    """True and false selections, and the mean squared error of the linear predictor, intercept aside."""
    for name, (family, n, p, correlation, signals, divisor) in SCENARIOS.items():
        problems, truths = [], []
        for seed in range(SEEDS):
            X, _, effects = simulate(seed, n, p, correlation, signals)
            predictor, random = X @ effects / divisor, np.random.default_rng([seed, 1])
            y = (
                random.poisson(np.exp(predictor))
                if family == "poisson"
                else random.random(n) < expit(predictor)
            )
            problems.append((X, y))
            truths.append(effects / divisor)
        fits = [sd.fit(X, y, family=family) for X, y in problems]
        _, cautious, best = zip(*cv_glmnet(family, problems), strict=True)
        methods = {
            "structdca": ([fit.selected for fit in fits], [fit.coef for fit in fits]),
            "cv.glmnet, 1 s.e.": (cautious, cautious),
            "cv.glmnet, minimum": (best, best),
        }
        real = np.array(truths) != 0
        for method, (selected, coefficients) in methods.items():
            chosen = np.array(selected) != 0
            errors = [
                np.var(X @ (c - t)) for (X, _), c, t in zip(problems, coefficients, truths, strict=True)
            ]
            detail = f"false {(chosen & ~real).sum() / SEEDS:.1f}, error {np.mean(errors):.3f}"
            report(f"{name}: true, {method}", (chosen & real).sum() / SEEDS, detail=detail)


if __name__ == "__main__":
    run_cases(dorothea, dorothea_folds, selection)
