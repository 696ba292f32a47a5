"""The interval of a mean score, and how often stated chances came true."""

import numpy as np
from scipy.special import stdtrit

BANDS = np.array([0.01, 0.05, 0.1, 0.3, 0.7, 0.9, 1.0])
_BATCHES = 10  # More would narrow the t quantile, but shorter batches are less nearly independent.


def mean_and_interval(scores: np.ndarray) -> tuple[float, float, float]:
    """The mean of scores in order of time, and its 95% interval.

    Events come in bursts, so their scores are not independent. The means of long batches nearly are.
    """
    mean, batches = float(scores.mean()), min(_BATCHES, len(scores))
    if batches < 2:
        return mean, np.nan, np.nan
    means = [batch.mean() for batch in np.array_split(scores, batches)]
    margin = float(stdtrit(batches - 1, 0.975) * np.std(means, ddof=1) / np.sqrt(batches))
    return mean, mean - margin, mean + margin


class Reliability:
    """Cells pooled in bands of their stated chance, for each model."""

    def __init__(self) -> None:
        self._sums: dict[str, np.ndarray] = {}

    def add(self, model: str, chances: np.ndarray, counts: np.ndarray) -> None:
        band = np.digitize(chances, BANDS[:-1])
        sums = [np.bincount(band, weights, len(BANDS))[1:] for weights in (None, chances, counts > 0)]
        self._sums[model] = self._sums.get(model, 0) + np.array(sums, float)

    def columns(self) -> dict[str, list]:
        """A row for each band that holds cells: their mean chance, and the share that had an event."""
        rows = [
            (model, float(low), float(high), int(cells), float(stated / cells), float(hits / cells))
            for model, sums in self._sums.items()
            for low, high, cells, stated, hits in zip(BANDS[:-1], BANDS[1:], *sums, strict=True)
            if cells
        ]
        names = ("model", "lower", "upper", "cells", "stated", "observed")
        return {name: [row[at] for row in rows] for at, name in enumerate(names)}
