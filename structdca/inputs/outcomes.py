"""The response as its family needs it, with the likelihood that goes with it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from structdca.engine.model import FAMILIES, Binomial, Likelihood, Multinomial, Poisson
from structdca.errors import InputError, listing, quote, warn
from structdca.inputs.matrix import Samples, densified, place, read_matrix
from structdca.inputs.rows import (
    is_numbered,
    read_classes,
    read_each,
    read_labels,
    read_numbers,
    read_quantity,
    refuse_fractions,
    refuse_missing,
    refuse_rows,
    row_order,
    sorted_labels,
)
from structdca.labels import positions_of

# Time and memory grow with the cube and the square of the count.
_MOST_CLASSES = 100
# Fewer rows could have two values by chance.
_LEAST_FOR_TWO_CLASSES = 10


@dataclass(frozen=True, eq=False)
class Outcome:
    """`likelihood` is None for the Gaussian family. `values` number the `classes`, if there are any.

    A predictor with several columns has an `offset` of its own, flattened as it is.
    """

    values: np.ndarray
    likelihood: Likelihood | None = None
    classes: list[Any] | None = None
    offset: np.ndarray | None = None


def read_outcome(y: Any, samples: Samples, family: str | Likelihood, used: np.ndarray) -> Outcome:
    """For a family that needs only y. `used` marks the rows with weight."""
    if family == "multinomial":
        codes, classes = _read_several_classes(y, samples, used)
        return Outcome(codes, Multinomial(len(classes)), classes)
    if family == "gaussian":
        values = read_quantity(y, samples)
        _warn_of_two_classes(values[used])
        return Outcome(values)
    likelihood = FAMILIES[family]() if isinstance(family, str) else family
    if isinstance(likelihood, Binomial):
        values, classes = read_classes(y, samples, used)
        return Outcome(values, likelihood, classes)
    values = read_quantity(y, samples)
    if isinstance(likelihood, Poisson):
        rule = "Counts cannot be negative or fractional. For rates, give log exposure as offset=."
        refuse_rows(_is_no_count(values), values, samples, "y", rule)
        if not values[used].any():
            raise InputError("y is 0 in every row, so there is no rate to estimate.")
    return Outcome(values, likelihood)


def _warn_of_two_classes(values: np.ndarray) -> None:
    low, high = values.min(), values.max()
    if len(values) >= _LEAST_FOR_TWO_CLASSES and low < high and ((values == low) | (values == high)).all():
        warn(
            f"y has only the values {low:g} and {high:g}, and is fitted by linear regression. "
            'For two classes, use family="binomial".'
        )


def _read_several_classes(y: Any, samples: Samples, used: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    import pandas as pd

    shape: tuple[int, ...] = getattr(y, "shape", ())
    if len(shape) == 2 and shape[1] > 1:
        raise InputError(f"y has {shape[1]:,} columns. The multinomial family needs one label for each row.")
    labels = read_labels(y, samples, "y")
    refuse_missing(labels, samples, "y")
    classes = sorted_labels(labels[used], y)
    if len(classes) == 1:
        raise InputError(f"y has only one class, {quote(classes[0])}. The multinomial family needs more.")
    refuse_fractions(classes, "multinomial")
    if len(classes) > _MOST_CLASSES:
        raise InputError(
            f"y has {len(classes):,} classes, and the multinomial family takes up to {_MOST_CLASSES}."
        )
    codes = pd.Index(classes, dtype=object).get_indexer(labels.tolist())
    return np.maximum(codes, 0).astype(float), classes


def refuse_lone_classes(outcome: Outcome, copies: np.ndarray) -> None:
    """One row cannot show what its class has in common, and is more often a misspelt label."""
    assert outcome.classes is not None
    lone = np.flatnonzero(np.bincount(outcome.values.astype(int), copies) < 2)
    if len(lone):
        names = listing(outcome.classes[code] for code in lone)
        raise InputError(
            f"y has only one row of the class{'es' * (len(lone) > 1)} {names}. A class needs at least two: "
            "check the spelling, merge it with another, or drop its row."
        )


def read_trials(trials: Any, samples: Samples) -> np.ndarray:
    values = read_each(trials, samples, "trials")
    refuse_rows(_is_no_count(values), values, samples, "trials", "Trials must be whole numbers from 0 up.")
    if not values.any():
        raise InputError("trials is 0 in every row.")
    return values.round()


def read_successes(y: Any, trials: np.ndarray, samples: Samples, used: np.ndarray) -> Outcome:
    successes = read_numbers(y, samples, "y")
    rule = "With trials=, y counts the successes, from 0 up. Multiply a proportion by its trials."
    refuse_rows(_is_no_count(successes), successes, samples, "y", rule)
    if (excess := successes.round() > trials).any():
        row = int(np.argmax(excess))
        raise InputError(
            f"The row {place(samples.names, row)} has more successes than trials: "
            f"{successes[row]:.10g} in {trials[row]:.10g}."
        )
    shares = successes.round() / np.maximum(trials, 1)
    if not shares[used].any() or (shares[used] == 1).all():
        kind = "success" if shares[used].any() else "failure"
        raise InputError(f"Every trial is a {kind}. The binomial family needs both outcomes.")
    return Outcome(shares, Binomial(np.where(used, trials, 1)))


def _is_no_count(values: np.ndarray) -> np.ndarray:
    return (values < 0) | (np.abs(values - values.round()) > 1e-8)


def read_class_offset(offset: Any, samples: Samples, classes: list[Any]) -> np.ndarray:
    """A column for each class. One number is the same for all classes, and so changes nothing."""
    if offset is None or np.isscalar(offset):
        return np.zeros((samples.count, len(classes)))
    matrix = read_matrix(offset, "offset", samples.dimension)
    if matrix.features.count != len(classes):
        raise InputError(
            f"offset= needs a column for each of {len(classes)} classes, but has {matrix.features.count:,}."
        )
    values = densified(matrix.values)
    names = matrix.features.names
    if names is not None and not is_numbered(names):
        import pandas as pd

        values = values[:, positions_of(pd.Index(classes), names, "offset")]
    return values[row_order(matrix.samples, samples, "offset")]
