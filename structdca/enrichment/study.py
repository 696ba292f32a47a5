"""The samples that `enrich` is given, checked and turned into a statistic for each gene."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from structdca.constraints.matching import counted
from structdca.enrichment.genes import GeneModel, column_space
from structdca.errors import InputError, listing, quote, warn
from structdca.fitting import read_features
from structdca.inputs.annotated import ask_about_numbered, is_annotated, look_up
from structdca.inputs.datasets import looks_like_counts
from structdca.inputs.matrix import Samples, is_sparse, place
from structdca.inputs.rows import read_classes, read_covariates, read_labels, read_numbers
from structdca.labels import Features

_FEWEST_IN_A_CLASS = 3  # Fewer bring a warning, since one odd sample would be half of its class.


@dataclass(frozen=True, eq=False)
class Study:
    """`statistics` holds a `measure` for each of the `features` that `ranked` marks. Higher is `up`."""

    features: Features
    ranked: np.ndarray
    statistics: np.ndarray
    measure: str
    heading: str
    up: str
    model: GeneModel | None = None


def read_samples(X: Any, y: Any, covariates: Any, pairs: Any, positive: Any, feature_names: Any) -> Study:
    y, covariates, pairs = look_up(X, y=y, covariates=covariates, pairs=pairs)
    matrix = read_features(X, None, feature_names)
    samples = matrix.samples
    if not (isinstance(matrix.values, np.ndarray) or is_sparse(matrix.values)):
        raise InputError("enrich needs X in the host's memory: an array, a sparse matrix or a DataFrame.")
    if np.shape(y) == (matrix.features.count,) != (samples.count,):
        raise InputError(
            f"y has {matrix.features.count:,} rows, as many as X has columns. If those are the samples, "
            "transpose X."
        )
    if not is_annotated(X) and looks_like_counts(matrix.values):
        warn("X looks like raw counts, in which sequencing depth can pass for an effect. Give log CPM.")
    response, compared, up = _read_response(y, samples, positive)
    basis = column_space(_fixed_columns(covariates, pairs, samples))
    adjusted = response - basis @ (basis.T @ response)
    if np.linalg.norm(adjusted) <= 1e-10 * np.linalg.norm(response):
        cause = "is fixed by the covariates or pairs" if np.ptp(response) else "is constant"
        raise InputError(f"y {cause}, so its effect cannot be estimated.")
    if samples.count - basis.shape[1] < 3:
        raise InputError(
            f"X has {counted(samples.count, 'sample')}, and the intercept, y and any covariates or pairs "
            f"take up {basis.shape[1] + 1}. At least 2 more are needed to show the noise."
        )
    model = GeneModel(matrix.values, basis, adjusted / np.linalg.norm(adjusted))
    left_out = f" ({np.count_nonzero(~model.varies):,} constant ones left out)" * (not model.varies.all())
    adjusted_for = " and ".join(["covariates"] * (covariates is not None) + ["pairs"] * (pairs is not None))
    heading = f"{compared}{adjusted_for and ', adjusted for '}{adjusted_for}; "
    heading += f"{counted(int(model.varies.sum()), 'gene')}{left_out}"
    statistics = model.moderated_t(model.effects(model.observed))
    return Study(matrix.features, model.varies, statistics, "moderated t", heading, up, model)


def _read_response(y: Any, samples: Samples, positive: Any) -> tuple[np.ndarray, str, str]:
    """The response as numbers, what is compared, and what "up" means."""
    if y is None:
        raise InputError("y is None: enrich needs a response beside X, or scores= instead of both.")
    if np.ndim(y) == 2 and np.shape(y)[1] > 1:
        raise InputError("enrich takes one column as y. For survival, use sd.fit with Overlap(sets).")
    labels = read_labels(y, samples, "y")
    _refuse_missing(labels, samples, "y")
    classes = pd.unique(labels).tolist()
    has_words = any(isinstance(label, str) for label in classes)
    if positive is not None:
        if positive not in classes:
            raise InputError(f"positive= is {quote(positive)}, but y holds {listing(classes)}.")
        response = (labels == positive).astype(float)
        rest = [label for label in classes if label != positive]
        names = [quote(rest[0]) if len(rest) == 1 else "the rest", quote(positive)]
    elif has_words and len(classes) > 2:
        raise InputError(
            f"y has {len(classes):,} classes ({listing(classes)}). Keep the samples of two, or set one "
            "against the rest with positive=."
        )
    elif len(classes) == 2 and not any(isinstance(label, float) and label % 1 for label in classes):
        response, ordered = read_classes(y, samples, np.ones(samples.count, bool))
        names = [quote(label) for label in ordered]
    elif has_words:
        raise InputError(f"y has only one class, {quote(classes[0])}.")
    else:
        name = y.name if isinstance(getattr(y, "name", None), str) else "y"
        return read_numbers(y, samples, "y"), f"{samples.count:,} samples", f"rising with {name}"
    counts = np.bincount(response.astype(int), minlength=2)
    if 0 < counts.min() < _FEWEST_IN_A_CLASS:
        warn(f"The class {names[counts.argmin()]} has only {counted(counts.min(), 'sample')}.")
    return response, f"{names[1]} ({counts[1]:,}) against {names[0]} ({counts[0]:,})", f"higher in {names[1]}"


def _refuse_missing(labels: np.ndarray, samples: Samples, what: str) -> None:
    if (missing := pd.isna(labels)).any():
        raise InputError(
            f"{what} has a missing value in the row {place(samples.names, int(missing.argmax()))}."
        )


def _indicators(labels: Any, samples: Samples, what: str) -> np.ndarray:
    labels = read_labels(labels, samples, what)
    _refuse_missing(labels, samples, what)
    codes, levels = pd.factorize(labels)
    if len(levels) == samples.count:
        raise InputError(f"{what} gives every sample a label of its own, which leaves nothing to compare.")
    return (codes[:, None] == np.arange(len(levels))).astype(float)


def _fixed_columns(covariates: Any, pairs: Any, samples: Samples) -> np.ndarray:
    """The intercept, the covariates, and an indicator for each pair and each level of a column of labels."""
    columns = [] if pairs is None else [_indicators(pairs, samples, "pairs=")]
    if isinstance(covariates, list | np.ndarray | pd.Categorical) and len(covariates) == samples.count:
        covariates = pd.DataFrame(covariates).infer_objects()
    if isinstance(covariates, pd.Series | pd.DataFrame):
        table = pd.DataFrame(covariates).infer_objects()
        numeric = np.array([dtype.kind in "biuf" for dtype in table.dtypes], bool)
        for name, labels in table.loc[:, ~numeric].items():
            columns.append(_indicators(labels, samples, f"The covariate {quote(name)}"))
        for name, values in table.loc[:, numeric].items():
            if isinstance(name, str):
                ask_about_numbered(
                    name, values.dropna().to_numpy(float), 'convert it with .astype("category")'
                )
        covariates = table.loc[:, numeric] if numeric.any() else None
    return np.hstack([read_covariates(covariates, samples, True)[0], *columns])
