"""Conjugate gradients on C = I + X diag(v) Xᵀ, for many right-hand sides at once."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from structdca.engine.designs.base import Design
from structdca.errors import InputError

# A solve's error must lie under the smallest gain that a search acts on.
TOLERANCE = 1e-10
_MAX_ITERATIONS = 5000
_NO_FEATURES = np.empty(0, np.int64)


def batches(count: int, design: Design) -> Iterator[slice]:
    """Runs of right-hand sides: wide enough to share each reading of X, and small in memory."""
    step = int(np.clip(2**22 // sum(design.shape) // 16 * 16, 16, 256))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)


def _ratio(top: np.ndarray | float, bottom: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.zeros_like(bottom), where=bottom > 0)


def _stalled() -> InputError:
    return InputError(
        f"Conjugate gradients did not converge in {_MAX_ITERATIONS:,} steps: X is too badly conditioned for "
        'these bounds. Use standardize=True, raise the precisions in bounds=, or use form="direct".'
    )


def solve(
    design: Design,
    variances: np.ndarray,
    diagonal: np.ndarray,
    block: np.ndarray,
    tolerance: float = TOLERANCE,
) -> np.ndarray:
    """C⁻¹ @ block, preconditioned by `diagonal`, a positive vector close to the diagonal of C."""
    if block.ndim == 1:
        return solve(design, variances, diagonal, block[:, None], tolerance)[:, 0]
    result = np.zeros(block.shape)
    for run in batches(block.shape[1], design):
        solution, residual = result[:, run], np.array(block[:, run], float, order="C")
        direction = residual / diagonal[:, None]
        size = _dots(residual, direction)
        goal = tolerance**2 * size
        for _ in range(_MAX_ITERATIONS):
            size[size <= goal] = 0
            if not size.any():
                break
            image = design.round_trip(variances, direction, _NO_FEATURES)[0]
            image += direction
            length = _ratio(size, _dots(direction, image))
            solution += length * direction
            image *= length
            residual -= image
            scaled = np.divide(residual, diagonal[:, None], out=image)
            previous, size = size, np.where(size > 0, _dots(residual, scaled), 0)
            direction *= _ratio(size, previous)
            direction += scaled
        else:
            raise _stalled()
    return result


class _Step(NamedTuple):
    vectors: np.ndarray
    products: np.ndarray
    diagonal: np.ndarray
    next_norms: np.ndarray


def _lanczos(
    design: Design, variances: np.ndarray, block: np.ndarray, features: np.ndarray
) -> Iterator[_Step]:
    """A separate three-term recurrence on K = X diag(v) Xᵀ for each column."""
    norms = np.sqrt(_dots(block, block))
    vectors, previous = np.ascontiguousarray(block * _ratio(1.0, norms)), np.zeros(block.shape)
    while True:
        image, products = design.round_trip(variances, vectors, features)
        previous *= norms
        image -= previous
        diagonal = _dots(vectors, image)
        image -= np.multiply(vectors, diagonal, out=previous)
        norms = np.sqrt(_dots(image, image))
        yield _Step(vectors, products, diagonal, norms)
        image *= _ratio(1.0, norms)
        previous, vectors = vectors, image


class Spectrum(NamedTuple):
    """One vector b seen through K: f(K) b is the sum over nodes of f(node) times a part of b.

    `mixing` takes the Lanczos vectors to those parts. `weights` holds each part's product with b, and
    `products` its products with some columns of X.
    """

    nodes: np.ndarray
    weights: np.ndarray
    products: np.ndarray
    mixing: np.ndarray | None


def spectra(
    design: Design,
    variances: np.ndarray,
    block: np.ndarray,
    features: np.ndarray = _NO_FEATURES,
    tolerance: float = TOLERANCE,
    keep_mixing: bool = False,
) -> list[Spectrum]:
    """Conjugate gradients in Lanczos form, where one sequence solves I + t K for every t from 0 to 1."""
    from scipy.linalg import eigh_tridiagonal

    found = []
    for run in batches(block.shape[1], design):
        norms = np.sqrt(_dots(block[:, run], block[:, run]))
        lengths, residuals = np.zeros(len(norms), int), np.ones(len(norms))
        carried, steps = np.zeros(len(norms)), []
        for step in islice(_lanczos(design, variances, block[:, run], features), _MAX_ITERATIONS):
            steps.append(step[1:])
            # The pivots of I + T give the residual that conjugate gradients would have.
            pivots = np.maximum(1 + step.diagonal - carried, 1.0)
            carried = step.next_norms**2 / pivots
            residuals *= np.where(lengths > 0, 0, step.next_norms / pivots)
            lengths[(lengths == 0) & (residuals <= tolerance)] = len(steps)
            if lengths.all():
                break
        else:
            raise _stalled()
        products, diagonals, off_diagonals = (np.array(part) for part in zip(*steps, strict=True))
        for column, (length, norm) in enumerate(zip(lengths, norms, strict=True)):
            nodes, vectors = eigh_tridiagonal(diagonals[:length, column], off_diagonals[: length - 1, column])
            shares = norm * vectors[0]
            mixing = vectors * shares
            parts = mixing.T @ products[:length, :, column]
            found.append(Spectrum(np.maximum(nodes, 0), shares**2, parts, mixing if keep_mixing else None))
    return found


def inverse_root_times(design: Design, variances: np.ndarray, block: np.ndarray) -> np.ndarray:
    """C^(−1/2) @ block to about three digits. The recurrence runs twice, to spare storing its vectors."""
    result = np.zeros(block.shape)
    for run in batches(block.shape[1], design):
        found = spectra(design, variances, block[:, run], tolerance=1e-3, keep_mixing=True)
        factors = np.zeros((max(len(spectrum.nodes) for spectrum in found), len(found)))
        for column, spectrum in enumerate(found):
            factors[: len(spectrum.nodes), column] = spectrum.mixing @ (1 + spectrum.nodes) ** -0.5
        steps = _lanczos(design, variances, block[:, run], _NO_FEATURES)
        for row, step in zip(factors, steps, strict=False):
            result[:, run] += row * step.vectors
    return result
