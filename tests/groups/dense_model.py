"""The model written out with dense matrices, and small problems to try it on."""

import networkx as nx
import numpy as np

import structdca as sd

RAW = {"standardize": False, "intercept": False, "a0": 1.0, "b0": 1.0}
LABELS = np.arange(24) % 6
SETS = {"a": [0, 1, 2, 3], "b": [2, 3, 4, 5, 6], "c": [3, 6, 7, 8], "d": list(range(9, 20)), "e": [10, 11]}


def problem(seed=0, n=40, p=24, signal=(0, 1, 2, 3), noise=0.7):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) + 0.4 * random.normal(size=(n, 1))
    effects = random.choice([-1, 1], len(signal)) * random.uniform(0.8, 1.6, len(signal))
    return X, X[:, list(signal)] @ effects + noise * random.normal(size=n)


def loss(X, y, variances, known=None):
    covariance = np.eye(len(y)) + (X * variances) @ X.T
    misfit = y @ np.linalg.solve(covariance, y)
    fit = (1 + len(y) / 2) * np.log(1 + misfit / 2) if known is None else misfit / known / 2
    return np.linalg.slogdet(covariance)[1] / 2 + fit


def second_moments(X, y, precisions):
    covariance = np.linalg.inv(X.T @ X + np.diag(precisions))
    mean = covariance @ X.T @ y
    return np.diag(covariance) + (1 + len(y) / 2) / (1 + y @ (y - X @ mean) / 2) * mean**2


def membership(sets, p=24):
    return np.array([np.isin(np.arange(p), members) for members in sets.values()], float).T


def pairs(constraint):
    """Every (i, j) for which a built-in constraint states d_i <= d_j."""
    block, edges = constraint.block, set(map(tuple, constraint.edges.tolist()))
    every = [(i, j) for i in range(len(block)) for j in range(len(block)) if i != j]
    return np.array([(i, j) for i, j in every if block[i] == block[j] or (block[i], block[j]) in edges])


class FirstIsLeast(sd.Structure):
    """A user's constraint: no precision is below the first."""

    def pool(self, variances, weights):
        top, weight = variances[0], weights[0]
        for j in 1 + np.argsort(-variances[1:]):
            if variances[j] > top:
                top, weight = (
                    (top * weight + variances[j] * weights[j]) / (weight + weights[j]),
                    weight + weights[j],
                )
        return np.append(top, np.minimum(variances[1:], top))

    def project(self, d):
        return -self.pool(-np.array(d, float), np.ones(len(d)))


BUILT_IN = {
    "groups": sd.Groups(LABELS),
    "deeper-stronger": sd.Overlap(SETS, rule="deeper-stronger"),
    "deeper-weaker": sd.Overlap(SETS, rule="deeper-weaker"),
    "by count": sd.Overlap(SETS, rule="deeper-stronger", depth="count"),
    "monotone": sd.Monotone(np.arange(24) // 2),
    "tree": sd.PartialOrder(nx.DiGraph([((child - 1) // 2, child) for child in range(1, 18)])),
    "grid": sd.GridOrder((4, 6)),
    "ordered groups": sd.Groups(np.arange(24) // 3) & sd.Monotone(np.arange(24)),
}
CONVEX = BUILT_IN | {"own": FirstIsLeast(), "own and groups": FirstIsLeast() & sd.Groups(np.arange(24) // 2)}
EVERY = CONVEX | {"union": sd.Overlap(SETS)}
