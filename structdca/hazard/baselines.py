"""The customary forecasts that a hazard map is compared with, and the score that compares them."""

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

UNIFORM_SHARE = 0.01  # Keeps an event in an empty cell from scoring −∞, and costs a map at most 0.01 nats.
_PAIRS_AT_ONCE = 250_000  # 2 MB for each temporary array.


def information_gain(rate: np.ndarray, later: np.ndarray, area: np.ndarray) -> float:
    """The mean log ratio, over the later events, of a forecast to a uniform one, in nats.

    The forecast is scaled to sum to 1 and mixed with 1% of uniform, so that no event is impossible.

    >>> round(information_gain(np.array([5.0, 0.0]), np.array([3, 0]), np.ones(2)), 3)
    0.688
    """
    return float(later @ log_ratios(rate, area) / later.sum())


def log_ratios(rate: np.ndarray, area: np.ndarray) -> np.ndarray:
    """The gain from an event in each cell."""
    return np.log1p((1 - UNIFORM_SHARE) * ((rate / rate.sum()) / (area / area.sum()) - 1))


def gaussian_smoothing(counts: np.ndarray, width: float, sides: tuple[float, float]) -> np.ndarray:
    """A grid of counts blurred by a Gaussian of this standard deviation, given a cell's height and width."""
    return gaussian_filter(np.nan_to_num(counts), [width / side for side in sides], mode="constant")


def adaptive_kernel(events: np.ndarray, cells: np.ndarray, least_width: float) -> np.ndarray:
    """The sum over events of (1 + r²/h²)^−1.5 / h² at each cell, for positions in rows.

    h is the distance from the event to its third neighbour (its farthest, among fewer than four events).
    """
    origin = events.mean(axis=0)
    events, cells = events - origin, cells - origin
    widths = np.maximum(KDTree(events).query(events, [min(4, len(events))])[0][:, 0], least_width)
    from_events, from_cells = (events**2).sum(axis=1) + widths**2, (cells**2).sum(axis=1)
    density = np.empty(len(cells))
    step = max(1, _PAIRS_AT_ONCE // len(events))
    for start in range(0, len(cells), step):
        part = slice(start, start + step)
        squares = from_cells[part, None] + from_events - 2 * cells[part] @ events.T
        density[part] = 1 / (squares * np.sqrt(squares)) @ widths
    return density
