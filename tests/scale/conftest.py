import numpy as np
import pytest


@pytest.fixture(scope="session")
def regression():
    """Makes X with correlated, off-centre columns, and a y with effects at the columns 3, 11 and 17."""

    def make(n, p, seed=0):
        random = np.random.default_rng(seed)
        X = random.normal(size=(n, p))
        X[:, 1:] += 0.5 * X[:, :-1]
        X = X * random.uniform(0.5, 2, p) + random.normal(size=p)
        return X, X[:, [3, 11, 17]] @ [2.0, -1.5, 1.5] + random.normal(size=n)

    return make
