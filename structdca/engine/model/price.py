"""What the sparse prior charges for a selection."""

from __future__ import annotations

import numpy as np

from structdca.engine.model.candidates import FeatureSets
from structdca.engine.model.problem import Settings
from structdca.engine.model.set_algebra import first_copies, restrict, sets_of_sizes, take

# However few the candidates, each must pay for its fitted variance, as in AIC. That is about p = 0.03.
_LEAST = 1.0


class Price:
    """Each of m candidates costs log m. Under the default model the k-th costs log(m / √(k + 1)).

    That is midway between a constant price, which loses the weak effects in a crowd of strong ones, and the
    beta-binomial prior's log(m / k), under which false selections grow in step with true ones. Here they grow
    as √k, so their share falls. Each kind of candidate, such as sets and single features, is counted apart.
    """

    def __init__(self, settings: Settings, kinds: np.ndarray, counts: list[int]) -> None:
        self.kinds, self.falls = kinds, settings.is_default
        self._constant = np.log(np.maximum(counts, 1)) * settings.is_priced
        self.first = self.by_kind(np.empty(0, int))

    def _of(self, kind: np.ndarray | int, rank: np.ndarray) -> np.ndarray:
        constant = self._constant[kind] + 0 * rank
        return np.maximum(constant - np.log(rank + 1) / 2, _LEAST) if self.falls else constant

    def _held(self, active: np.ndarray) -> np.ndarray:
        return np.bincount(self.kinds[active], minlength=len(self._constant))

    def by_kind(self, active: np.ndarray) -> np.ndarray:
        """What one more of each kind would cost."""
        return self._of(np.arange(len(self._constant)), self._held(active) + 1)

    def next(self, active: np.ndarray) -> np.ndarray:
        """Each candidate's price. The total is concave, so a gain at these prices is a gain in the total."""
        return self.by_kind(active)[self.kinds]

    def total(self, active: np.ndarray) -> float:
        held = enumerate(self._held(active).tolist())
        return float(sum(self._of(kind, np.arange(1, count + 1)).sum() for kind, count in held))


def candidates_of(settings: Settings, usable: np.ndarray) -> tuple[np.ndarray, FeatureSets, Price]:
    """The distinct sets' places among the user's; those sets and then any single features; their price."""
    width = 1 if settings.sets is None else settings.singles
    kinds, counts, places = [], [], np.empty(0, np.int64)
    if settings.sets is not None:
        places, sets = restrict(settings.sets, usable)
        distinct = first_copies(sets)
        places, kinds, counts = places[distinct], [take(sets, distinct)], [len(sets)]
    if width:
        columns = np.arange(len(usable))
        kinds.append(restrict(FeatureSets(np.append(columns[::width], len(usable)), columns), usable)[1])
        counts.append(len(kinds[-1]))
    joined = sets_of_sizes(
        np.hstack([kind.sizes for kind in kinds]), np.hstack([kind.members for kind in kinds])
    )
    labels = np.repeat(np.arange(len(kinds), dtype=np.int8), [len(kind) for kind in kinds])
    return places, joined, Price(settings, labels, counts)
