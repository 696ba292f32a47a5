"""From LD and z-scores to a regression with the same likelihood, allowing for any conflict between them.

With R the LD of the study's own samples, the scores are N(R b, σ² R), and σ² is at most 1. LD from other
samples leaves them N(R b, inflation · R + scatter · I): the error in R b is shaped like R, and grows with the
signal, while the scatter covers differences between variants that the panel takes to be alike.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack, solve_triangular
from scipy.special import chdtri

from structdca.errors import InputError
from structdca.summary_statistics.outliers import MOST_TERMS, Explanation, Stepwise

# A variance below this, beside a correlation of 1, is rounding in float64. The engine is then left errors
# of its square root at most.
_ZERO = 1e-11
# Eigenvalues and scatter below this come from files that keep four to six digits.
_ROUNDING = 1e-4
# How often the study's own LD may be taken for another's.
_FALSE_ALARM = 1e-3
# Incomplete genotypes make a matrix a little indefinite, but not by this share of its trace.
_MOST_NEGATIVE = 0.1
# The scatter of a good panel. Outliers are judged against no less, so that a tenth in a z-score makes none.
_USUAL_SCATTER = 0.01
# The first search knows no variances, and must leave them something to be learned from.
_FIRST_TERMS = 20
_ROUNDS = 4  # It stops sooner if the terms repeat. Each round costs a whole stepwise search.
# Effects at this share of the variants are too few to have soaked up a mismatch.
_FEW = 0.02
# Where nothing else speaks against the LD, outliers must be 20 times likelier than effects to be set aside.
_DECISIVE = 2 * np.log(20)
_MOST_NAMED = 3


class Variances(NamedTuple):
    """Along an eigenvector of the LD with the eigenvalue λ, the scores vary by these times 1, λ and λ²."""

    scatter: float
    inflation: float
    background: float


@dataclass(frozen=True, eq=False)
class Regression:
    """A design and a response on the scale of the scores, and what was found on the way to them.

    If the LD is not `in_sample`, the response has the noise variance 1, and owes nothing to the `outliers`.
    If it is, any `outliers` are only suspects, and count in full.
    `mismatch` is set if the other variants differ from the LD too, the `discordant` ones most.
    `indefinite` lists the variants that weigh most in the eigenvector of `lowest_eigenvalue`.
    """

    design: np.ndarray
    response: np.ndarray
    in_sample: bool = True
    outliers: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    flipped: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    mismatch: Variances | None = None
    discordant: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    lowest_eigenvalue: float = 0.0
    indefinite: np.ndarray = field(default_factory=lambda: np.empty(0, int))


def as_regression(ld: np.ndarray, scores: np.ndarray, n: float, check: bool) -> Regression:
    """Without `check`, any statistics that one sample could have given are taken as they are."""
    exact, pivots = _exact_root(ld, scores, n)
    if exact is None:
        return _allowing_for_conflict(ld, scores, n, 1.0, check)
    rank, leftover = len(pivots), n - exact.response @ exact.response
    # Only the study's own samples can span y exactly.
    if not check or not rank or leftover < np.sqrt(_ZERO) * n:
        return exact
    # The most that σ² can well be, given what the variants leave of y.
    noise = min(leftover / chdtri(max(n - 1 - rank, 1), 1 - _FALSE_ALARM), 1.0)
    errors = np.zeros_like(exact.design)
    errors[:, pivots] = lapack.dtrtri(exact.design[:, pivots])[0].T
    scale = np.sqrt(noise)
    found = Stepwise(exact.design / scale, errors / scale, exact.response / scale, scores).explain()
    freedom = max(rank - len(found.terms), 1)
    # This only spares the eigenvectors, so it lets pass just the plain case: a few effects, and usual noise.
    few = len(found.terms) <= 1 + _FEW * rank
    if few and not len(found.outliers) and noise * found.residual @ found.residual < chdtri(freedom, 0.05):
        return exact
    careful = _allowing_for_conflict(ld, scores, n, noise, check)
    return replace(careful, design=exact.design, response=exact.response) if careful.in_sample else careful


def _exact_root(ld: np.ndarray, scores: np.ndarray, n: float) -> tuple[Regression | None, np.ndarray]:
    """By a pivoted Cholesky factor, with its pivots. None if no sample of n has these statistics."""
    factor, order, rank, _ = lapack.dpstrf(ld.T, tol=_ZERO, lower=True)
    order, upper = order - 1, np.triu(factor.T[:rank])
    pivots, others, rest = order[:rank], order[rank:], upper[:, rank:]
    response = (
        solve_triangular(upper[:, :rank], scores[pivots], trans="T", check_finite=False)
        if rank
        else np.empty(0)
    )
    possible = (
        rank < n
        and response @ response <= n * (1 + np.sqrt(_ZERO))
        and np.abs(ld[np.ix_(others, others)] - rest.T @ rest).max(initial=0) < 100 * _ZERO
        and np.abs(scores[others] - response @ rest).max(initial=0) < np.sqrt(_ZERO * n)
    )
    return Regression(upper.take(np.argsort(order), axis=1), response) if possible else None, pivots


def _allowing_for_conflict(
    ld: np.ndarray, scores: np.ndarray, n: float, noise: float, check: bool
) -> Regression:
    signed, vectors = eigh(ld, driver="evd", check_finite=False)
    if -signed[signed < 0].sum() > _MOST_NEGATIVE * signed.sum():
        raise InputError(
            f"The matrix is far from any matrix of correlations: its eigenvalues go down to {signed[0]:.3g}. "
            "Compute all of it from one set of samples, with signs, and without a threshold or a window."
        )
    values, rows, error = np.maximum(signed, 0), vectors.T, max(-signed[0], 0.0)
    rotated = rows @ scores
    # Rounding moves each eigenvalue by up to about the lowest one's distance below 0.
    definite = error < _ROUNDING * np.sqrt(len(ld))
    found, variances, residual = _explain(values, rows, scores, noise)
    free, deviance = _likeliest(values, residual, (_ZERO, noise, 0), (np.inf, np.inf, np.inf))
    own, own_deviance = _likeliest(values, residual, (_ZERO, noise, 0), (max(_ROUNDING, error), 1, np.inf))
    differs = own_deviance - deviance > chdtri(2, _FALSE_ALARM)

    kept = values > max(2 * error, own.scatter, _ZERO)
    roots = np.sqrt(values[kept])
    response = rotated[kept] / roots
    possible = kept.sum() < n and response @ response < n * (1 + np.sqrt(_ROUNDING))
    if definite and possible and not differs and not (check and found.lead > _DECISIVE):
        suspects = slice(None if check else 0)
        design = rows[kept] * roots[:, None]
        return Regression(design, response, True, found.outliers[suspects], found.flipped[suspects])

    allowed = free._replace(scatter=max(free.scatter, error), inflation=max(free.inflation, 1.0))
    # A mismatch cannot be told from many small effects, so those count as noise too.
    weights = 1 / np.sqrt(allowed @ _powers(values))
    design, response = rows * (values * weights)[:, None], rotated * weights
    # An outlier's score gets a free term. The variant stays a candidate, on the word of its neighbours.
    basis = np.linalg.qr(rows[:, found.outliers] * weights[:, None])[0]
    design -= basis @ (basis.T @ design)
    response -= basis @ (basis.T @ response)
    informative = np.einsum("ij,ij->i", design, design) > _ZERO
    precisions = 1 / (variances @ _powers(values))
    discord = np.abs((residual * precisions) @ rows) / np.sqrt(precisions @ rows**2)
    return Regression(
        design[informative],
        response[informative],
        False,
        found.outliers,
        found.flipped,
        allowed if differs or not (possible or len(found.outliers)) else None,
        np.argsort(-discord, kind="stable")[:_MOST_NAMED],
        0.0 if definite else float(signed[0]),
        np.argsort(-np.abs(rows[0]), kind="stable")[:_MOST_NAMED],
    )


def _explain(
    values: np.ndarray, rows: np.ndarray, scores: np.ndarray, noise: float
) -> tuple[Explanation, Variances, np.ndarray]:
    """Effects and outliers, and the variances of what they leave, each in turn. Also what they leave."""
    ends = []
    # Many effects in little noise, and few in much, are both stable. So it starts near each.
    for most in (1, min(len(values) // 10 + 3, _FIRST_TERMS)):
        variances, terms = Variances(_USUAL_SCATTER, noise, 0.0), None
        for _ in range(_ROUNDS):
            spread = np.sqrt(variances @ _powers(values))
            errors = rows / spread[:, None]
            found = Stepwise(errors * values[:, None], errors, errors @ scores, scores).explain(most)
            residual, most = found.residual * spread, MOST_TERMS
            variances, deviance = _likeliest(values, residual, (_USUAL_SCATTER, noise, 0), (np.inf,) * 3)
            if terms == set(found.terms):
                break
            terms = set(found.terms)
        ends.append((deviance + found.cost - found.residual @ found.residual, (found, variances, residual)))
    return min(ends, key=lambda end: end[0])[1]


def _powers(values: np.ndarray) -> np.ndarray:
    return values ** np.arange(3)[:, None]


def _likeliest(
    values: np.ndarray, residual: np.ndarray, lowest: tuple[float, ...], highest: tuple[float, ...]
) -> tuple[Variances, float]:
    """The variances of greatest likelihood within bounds, and their deviance."""
    from scipy.optimize import minimize

    powers, squares = _powers(values), residual**2

    def deviance(logs: np.ndarray) -> tuple[float, np.ndarray]:
        total = np.exp(logs) @ powers
        return (np.log(total) + squares / total).sum(), np.exp(logs) * (
            powers @ ((1 - squares / total) / total)
        )

    low, high = np.log(np.clip([lowest, highest], _ZERO, 1 / _ZERO))
    start = np.clip(np.log([_USUAL_SCATTER, 1.0, _USUAL_SCATTER]), low, high)
    best = minimize(deviance, start, jac=True, method="L-BFGS-B", bounds=np.column_stack([low, high]))
    return Variances(*np.exp(best.x).tolist()), float(best.fun)
