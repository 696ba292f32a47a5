"""The paper's formulas, written out with dense inverses. Nothing here uses structdca."""

import numpy as np

PAPER = {"prior": "flat", "standardize": False, "intercept": False}
A, B = 1e-4, 1e4


def simulate(n=40, p=60, seed=0, density=1.0):
    """Features 1, 3 and 5 matter."""
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) * (random.random((n, p)) < density)
    return X, X[:, [1, 3, 5]] @ [3.0, -2.5, 2.0] + 0.5 * random.normal(size=n)


def covariance(X, d):
    return np.linalg.inv(X.T @ X + np.diag(d))


def mean(X, y, d):
    return covariance(X, d) @ X.T @ y


def rss(X, y, d):
    return y @ y - y @ X @ mean(X, y, d)


def loss(X, y, d, a0=1.0, b0=1.0, known=None):
    determinants = (np.linalg.slogdet(X.T @ X + np.diag(d))[1] - np.log(d).sum()) / 2
    if known is not None:
        return determinants + rss(X, y, d) / (2 * known)
    return determinants + (a0 + len(y) / 2) * np.log(b0 + rss(X, y, d) / 2)


def gradient_h(X, y, d, a0=1.0, b0=1.0, known=None):
    weight = (a0 + len(y) / 2) / (b0 + rss(X, y, d) / 2) if known is None else 1 / known
    return -np.diag(covariance(X, d)) / 2 - weight * mean(X, y, d) ** 2 / 2


def gradient(X, y, d, **noise):
    return -1 / (2 * d) - gradient_h(X, y, d, **noise)


def dc_step(X, y, d, bounds=(A, B), **noise):
    return np.clip(-1 / (2 * gradient_h(X, y, d, **noise)), *bounds)


def residual(X, y, d, bounds=(A, B)):
    descent = -gradient(X, y, d)
    descent = np.where(d <= bounds[0], np.maximum(descent, 0), descent)
    return np.linalg.norm(np.where(d >= bounds[1], np.minimum(descent, 0), descent))


def theorem_1(X, y, d, j, a0=1.0, b0=1.0):
    rest = np.delete(X, j, axis=1)
    P = np.eye(len(y)) - rest @ covariance(rest, np.delete(d, j)) @ rest.T
    x = X[:, j]
    return (x @ P @ y) ** 2 < (b0 + y @ P @ y / 2) * (x @ P @ x) / (a0 + len(y) / 2)


def replaced(d, j, value):
    return np.where(np.arange(len(d)) == j, value, d)


def best_coordinate(objective, bounds=(A, B)):
    """The precision that minimises a function of one, by a grid and Brent's method; and the minimum."""
    from scipy.optimize import minimize_scalar

    grid = np.geomspace(*bounds, 25)
    values = [objective(d) for d in grid]
    best = int(np.argmin(values))
    bracket = np.log(grid[[max(best - 1, 0), min(best + 1, 24)]])
    found = minimize_scalar(lambda t: objective(np.exp(t)), bounds=bracket, options={"xatol": 1e-9})
    return (np.exp(found.x), found.fun) if found.fun < values[best] else (grid[best], values[best])


def joint_posterior(X, Z, y, d, weights, a0=1.0, b0=1.0):
    """With a flat prior for Z: the mean and scale matrix of all coefficients, σ², and the t's freedom."""
    both = np.hstack([Z, X])
    inverse = np.linalg.inv(both.T * weights @ both + np.diag(np.r_[np.zeros(Z.shape[1]), d]))
    center = inverse @ both.T @ (weights * y)
    shape = a0 + (len(y) - Z.shape[1]) / 2
    noise = (b0 + (y * weights) @ (y - both @ center) / 2) / shape
    return center, noise * inverse, noise, 2 * shape
