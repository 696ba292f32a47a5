import numpy as np
import pytest
from scipy.special import expit


@pytest.fixture(params=["binomial", "poisson"])
def family(request):
    return request.param


@pytest.fixture
def planted(family):
    """Data whose first three features, or all of them if there are fewer, are the signals."""

    def make(n, p, seed=0, offset=0.0):
        random = np.random.default_rng(seed)
        X = random.normal(size=(n, p))
        effect = X[:, :3] @ np.array([2.0, -1.8, 1.6])[:p]
        if family == "binomial":
            return X, (random.random(n) < expit(effect + offset)).astype(float)
        return X, random.poisson(np.exp(effect / 3 + 0.5 + offset)).astype(float)

    return make
