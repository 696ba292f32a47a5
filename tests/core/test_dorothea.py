"""The default solver on the paper's real data, checked by sparse algebra that shares none of its code."""

import runpy
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose
from scipy import sparse

import structdca as sd

paper_dorothea = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/data.py"))["paper_dorothea"]


def test_dorothea(data_dir):
    X, y = paper_dorothea(data_dir)
    assert X.shape == (1150, 91_598)
    # With a0 = 1.5, the row that the intercept takes is given back, and the loss is the paper's.
    fit = sd.fit(X, y, prior="flat", a0=1.5)
    assert fit.converged and fit.loss <= 1395 and 10 < fit.selected.sum() < 200

    n, shares = len(y), X.mean(axis=0)
    scales = np.sqrt(shares * (1 - shares))
    gram = (X @ sparse.diags_array(1 / (fit.precision * scales**2)) @ X.T).toarray()
    C = np.eye(n) + gram - gram.mean(axis=0) - gram.mean(axis=1)[:, None] + gram.mean()
    response = (y - y.mean()) / y.std()
    solved = np.linalg.solve(C, response)
    assert_allclose(fit.loss, np.linalg.slogdet(C)[1] / 2 + (1 + n / 2) * np.log(1 + response @ solved / 2))
    assert_allclose(fit.coef, X.T @ solved / (fit.precision * scales**2) * y.std(), 1e-5, 1e-9)

    default = sd.fit(X, y)
    assert default.converged and default.selected.any()
    assert_allclose(default.predict(X), default.fitted, atol=1e-8)
    assert np.mean(np.sign(default.fitted) == y) > 0.95
