"""Sums, subsets and scatters over sets of features, without a loop over the sets."""

from collections.abc import Iterator

import numpy as np

from structdca.engine.model.candidates import FeatureSets


def sets_of_sizes(sizes: np.ndarray, members: np.ndarray) -> FeatureSets:
    return FeatureSets(np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64), members)


def totals(sets: FeatureSets, values: np.ndarray) -> np.ndarray:
    """The sum of each set's values, or rows of values."""
    return np.add.reduceat(values[sets.members], sets.starts[:-1], axis=0)


def scatter(sets: FeatureSets, values: np.ndarray, n_features: int) -> np.ndarray:
    """For each feature, the sum of the values of the sets that hold it."""
    return np.bincount(sets.members, np.repeat(values, sets.sizes), n_features).astype(float, copy=False)


def take(sets: FeatureSets, chosen: np.ndarray) -> FeatureSets:
    sizes = sets.starts[chosen + 1] - sets.starts[chosen]
    shifts = np.repeat(sets.starts[chosen] - (np.cumsum(sizes) - sizes), sizes)
    return sets_of_sizes(sizes, sets.members[np.arange(len(shifts)) + shifts])


def localise(sets: FeatureSets) -> tuple[np.ndarray, FeatureSets]:
    """The features in any set, sorted, and the sets as positions among those."""
    features, members = np.unique(sets.members, return_inverse=True)
    return features, FeatureSets(sets.starts, members)


def restrict(sets: FeatureSets, kept: np.ndarray) -> tuple[np.ndarray, FeatureSets]:
    """The positions of the sets that hold a feature of the mask `kept`, and those sets cut down to it."""
    sizes = totals(sets, kept.astype(np.int64))
    return np.flatnonzero(sizes), sets_of_sizes(sizes[sizes > 0], sets.members[kept[sets.members]])


def first_copies(sets: FeatureSets) -> np.ndarray:
    """The positions of the sets that repeat no earlier one."""
    # Two different sets have the same sum of random keys with a chance of 2⁻⁶⁴.
    keys = np.random.default_rng(0).integers(2**64, size=sets.members.max(initial=0) + 1, dtype=np.uint64)
    return np.sort(np.unique(totals(sets, keys), return_index=True)[1])


def runs(sets: FeatureSets, most_members: int) -> Iterator[np.ndarray]:
    """The positions of the sets, in runs that hold about `most_members` members or one set."""
    start = 0
    while start < len(sets):
        stop = max(
            int(np.searchsorted(sets.starts, sets.starts[start] + most_members, "right")) - 1, start + 1
        )
        yield np.arange(start, stop)
        start = stop
