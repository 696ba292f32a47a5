"""Values that come one to a row: the response, weights, offsets and covariates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.errors import InputError, listing, quote, warn
from structdca.inputs.matrix import (
    Samples,
    as_array,
    as_numbers,
    densified,
    place,
    read_matrix,
    read_new_rows,
)
from structdca.labels import Features, is_a, positions_of, refuse_repeats

if TYPE_CHECKING:
    import pandas as pd


def is_numbered(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def row_order(offered: Samples, samples: Samples, what: str) -> np.ndarray | slice:
    """Rows are matched by label. Where one side is only numbered 0, 1, 2..., they go by position."""
    theirs, ours = offered.names, samples.names
    if offered.count != samples.count:
        detail = ""
        if theirs is not None and ours is not None and not (is_numbered(theirs) or is_numbered(ours)):
            unmatched = ours.symmetric_difference(theirs, sort=False)
            detail = f" Only one of them has {listing(unmatched)}." if len(unmatched) else ""
        raise InputError(f"{what} has {offered.count:,} rows, but X has {samples.count:,}.{detail}")
    if theirs is None or ours is None or theirs.equals(ours):
        return slice(None)
    if is_numbered(theirs) or is_numbered(ours):
        if not (theirs.isin(ours).all() and ours.isin(theirs).all()):
            return slice(None)
        warn(
            f"The rows of X and of {what} are numbered 0, 1, 2... in different orders, and were matched by "
            f"those numbers. If they are in the same order already, pass {what} as a plain array."
        )
    refuse_repeats(ours, f"The row labels of X differ from those of {what}, and X")
    return positions_of(ours, theirs, f"The row labels of {what} differ from those of X: {what}")


def read_labels(values: Any, samples: Samples, what: str) -> np.ndarray:
    """One value of any type for each row, in the order of X's rows."""
    names = None
    if is_a(values, "pandas", "Series", "DataFrame"):
        names = values.index
    elif is_a(values, "xarray", "DataArray") and values.ndim == 1:
        names = values.indexes.get(values.dims[0])
    plain = as_array(densified(values), what)
    if plain.ndim == 2 and plain.shape[1] == 1:
        plain = plain[:, 0]
    if plain.dtype.names and what == "y":
        raise InputError(f'y has the fields {listing(plain.dtype.names)}. For survival, use family="cox".')
    if plain.ndim != 1:
        several = what == "y" and plain.ndim == 2 and len(plain) == samples.count
        raise InputError(
            f"{what} must have one value for each row of X, but its shape is {plain.shape}."
            + " For several responses, use fit_many." * several
            + ' For times and events, use family="cox".' * (several and plain.shape[1] == 2)
        )
    return plain[row_order(Samples(len(plain), names), samples, what)]


def read_numbers(values: Any, samples: Samples, what: str) -> np.ndarray:
    plain = read_labels(values, samples, what)
    return as_numbers(plain, what, lambda row: f"in the row {place(samples.names, row)}").astype(float)


def refuse_rows(bad: np.ndarray, values: np.ndarray, samples: Samples, what: str, rule: str) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        raise InputError(f"{what} is {values[row]:.10g} in the row {place(samples.names, row)}. {rule}")


def read_each(values: Any, samples: Samples, what: str) -> np.ndarray:
    """A number for each row, or one for all."""
    return read_numbers(np.full(samples.count, values) if np.isscalar(values) else values, samples, what)


def read_offset(offset: Any, samples: Samples) -> np.ndarray:
    return np.zeros(samples.count) if offset is None else read_each(offset, samples, "offset")


def read_weights(weights: Any, samples: Samples) -> np.ndarray:
    if weights is None:
        return np.ones(samples.count)
    values = read_each(weights, samples, "weights")
    refuse_rows(values < 0, values, samples, "weights", "Weights cannot be negative.")
    if not values.any():
        raise InputError("The weights are all zero.")
    return values


def read_quantity(y: Any, samples: Samples) -> np.ndarray:
    """The response as numbers. Labels are refused, with the family that would take them."""
    labels = read_labels(y, samples, "y")
    if labels.dtype.kind in "OUS" and isinstance(labels[0], str):
        distinct = dict.fromkeys(labels.tolist())
        if len(distinct) == 2 or (
            2 < len(distinct) <= len(labels) / 3 and not any(map(_is_numeric, distinct))
        ):
            remedy = 'two classes, use family="binomial"'
            remedy = remedy if len(distinct) == 2 else 'several classes, use family="multinomial"'
            raise InputError(f"y holds the labels {listing(distinct)}, not numbers. For {remedy}.")
    return read_numbers(labels, samples, "y")


def _is_numeric(label: Any) -> bool:
    return str(label).strip().lstrip("+-").replace(".", "", 1).isdigit()


def refuse_missing(labels: np.ndarray, samples: Samples, what: str) -> None:
    import pandas as pd

    missing = pd.isna(labels)
    if missing.any():
        raise InputError(
            f"{what} has a missing value (NaN) in the row {place(samples.names, int(np.argmax(missing)))}."
        )


def sorted_labels(labels: np.ndarray, source: Any) -> list[Any]:
    """The distinct labels: in the order of `source`'s categories if it has any, and otherwise sorted."""
    import pandas as pd

    distinct = pd.unique(labels).tolist()
    if isinstance(getattr(source, "dtype", None), pd.CategoricalDtype):
        return sorted(distinct, key=source.dtype.categories.get_loc)
    return sorted(distinct, key=lambda label: (isinstance(label, str), label))


def refuse_fractions(classes: list[Any], family: str) -> None:
    if any(isinstance(label, float) and not label.is_integer() for label in classes):
        raise InputError(
            f"y holds {listing(classes)}. The {family} family needs class labels, not fractions."
        )


def read_classes(y: Any, samples: Samples, used: np.ndarray) -> tuple[np.ndarray, list[Any]]:
    if getattr(y, "shape", ()) == (samples.count, 2):
        raise InputError(
            "y has two columns. Give the successes as y, and their sum with the failures as trials=."
        )
    labels = read_labels(y, samples, "y")
    refuse_missing(labels, samples, "y")
    classes = sorted_labels(labels[used], y)
    if len(classes) == 1:
        raise InputError(f"y has only one class, {quote(classes[0])}. The binomial family needs two.")
    if len(classes) > 2:
        raise InputError(
            f"y has {len(classes):,} distinct values ({listing(classes)}). The binomial family needs two. "
            'For more classes, use family="multinomial". For counts of successes, give trials=.'
        )
    refuse_fractions(classes, "binomial")
    return (labels == classes[1]).astype(float), classes


def read_covariates(
    covariates: Any, samples: Samples, intercept: bool, fitted: Features | None = None
) -> tuple[np.ndarray, Features]:
    """The unpenalised columns, intercept first, and the covariates' labels. `fitted` is for new rows."""
    ones = np.ones((samples.count, int(intercept)))
    if covariates is None:
        if fitted is not None and fitted.count:
            raise InputError("The fit has covariates, so a prediction needs covariates= too.")
        return ones, Features(0)
    names = [covariates] if isinstance(covariates, str) else covariates
    if isinstance(names, list | tuple) and names and all(isinstance(name, str) for name in names):
        raise InputError(
            f"covariates= takes values, not the names {listing(names)}. "
            "Pass covariates=X[names], and drop those columns from X."
        )
    if fitted is None:
        matrix = read_matrix(covariates, "covariates", samples.dimension)
    elif not fitted.count and np.size(covariates):
        raise InputError("The fit has no covariates, so a prediction cannot use covariates=.")
    else:
        matrix = read_new_rows(covariates, fitted, "covariates")
    values = densified(matrix.values)
    fixed = np.hstack([ones, values[row_order(matrix.samples, samples, "covariates")]])
    return np.ascontiguousarray(fixed), Features(matrix.features.count, matrix.features.names)


def refuse_dependent(fixed: np.ndarray, weights: np.ndarray, covariates: Features) -> None:
    if not covariates.count:
        return
    weighted = fixed * np.sqrt(weights)[:, None]
    dependent = np.abs(np.diagonal(np.linalg.qr(weighted, mode="r"))) <= 1e-12 * np.linalg.norm(
        weighted, axis=0
    )
    if dependent.any():
        column = int(np.argmax(dependent)) - (fixed.shape[1] - covariates.count)
        raise InputError(
            f"The covariate {place(covariates.names, column)} is constant, or a combination of the intercept "
            "and the covariates before it. Drop it."
        )
