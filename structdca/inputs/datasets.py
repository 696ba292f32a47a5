"""A matrix with the names and annotations of its samples, and the ways to prepare it for a fit."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import scipy.sparse

from structdca.errors import InputError, listing, quote, warn
from structdca.labels import numbered_apart
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from anndata import AnnData

Values: TypeAlias = np.ndarray | scipy.sparse.csr_array


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """What `read_dataset` returns. `fit` and `predict` take it as X, with y as the name of an annotation.

    Attributes
    ----------
    source : str
        The file that it came from.
    values : DataFrame, ndarray or sparse array
        A row for each sample and a column for each feature.
    samples, features : Index
        Their names, or a RangeIndex if the file has none.
    annotations : DataFrame
        What the file says of each sample, such as a phenotype.
    kind : str or None
        What the values are, such as "counts", "log CPM" or "genotypes", if that is known.
    notes : tuple of str
        If a table has its features in rows, the headings of the columns that name and describe them.
    alleles : ndarray or None
        For a .bed file, a row for each variant: the allele that is counted, and the other.

    Examples
    --------
    >>> data = Dataset("a study", np.eye(2), pd.Index(["s1", "s2"]), pd.Index(["TP53", "XIST"]))
    >>> data.to_frame()["XIST"].tolist()
    [0.0, 1.0]
    """

    source: str
    values: pd.DataFrame | Values
    samples: pd.Index
    features: pd.Index
    annotations: pd.DataFrame = field(default_factory=pd.DataFrame)
    kind: str | None = None
    notes: tuple[str, ...] = ()
    alleles: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of features."""
        return len(self.samples), len(self.features)

    def to_frame(self) -> pd.DataFrame:
        """The values as a dense DataFrame, with a row for each sample."""
        values = self.values
        if scipy.sparse.issparse(values):
            reserve(8 * self.shape[0] * self.shape[1], "A dense table", "Use the sparse matrix in .values.")
            values = scipy.sparse.csr_array(values).toarray()
        return pd.DataFrame(values).set_axis(self.samples).set_axis(self.features, axis=1)

    def __repr__(self) -> str:
        notes = f"; annotations: {listing(self.annotations, 30)}" if self.annotations.shape[1] else ""
        return f"<Dataset of {self.shape[0]:,} samples and {self.shape[1]:,} features{notes}>"


def from_anndata(cells: AnnData, source: str, layer: str | None = None, names: str | None = None) -> Dataset:
    """`layer` picks a layer or "raw" in place of X, and `names` a column of `var` to name the features."""
    layers = {name: cells.layers for name in cells.layers if name is not None}
    offered = [*layers, *(["raw"] if cells.raw is not None else [])]
    if layer is not None and layer not in offered:
        raise InputError(f"{source} has no layer {quote(layer)}; it has {listing(offered) or 'none'}.")
    holder = cells.raw if layer == "raw" and layer not in layers else cells
    values = cells.layers[layer] if layer in layers else holder.X
    if values is None:
        raise InputError(f"{source} has no X. Its layers are {listing(offered) or 'absent too'}.")
    if hasattr(values, "to_memory") or type(values).__module__.startswith("h5py"):
        # The file is open in backed mode.
        reserve(16 * getattr(values, "size", 0), f"Loading {source}", "Take a subset of its cells or genes.")
        values = values.to_memory() if hasattr(values, "to_memory") else values[()]
    if scipy.sparse.issparse(values):
        values = scipy.sparse.csr_array(values)
    elif isinstance(values, np.ndarray):
        values = np.asarray(values)
    features = pd.Index(holder.var_names.tolist())
    if names is not None:
        if names not in holder.var.columns:
            raise InputError(f"The var of {source} has no {quote(names)}; it has {listing(holder.var, 12)}.")
        features = pd.Index(
            [own if pd.isna(new) or new == "" else str(new) for own, new in holder.var[names].items()]
        )
    samples = pd.Index(cells.obs_names.tolist(), name=cells.obs_names.name)
    return Dataset(source, values, samples, features, cells.obs.set_axis(samples))


def settle_repeats(dataset: Dataset, collapse: str | None, keep: bool = False) -> Dataset:
    """Merge the features that share a name, sample by sample. Otherwise `keep` them apart, or refuse them."""
    if collapse not in (None, "max", "mean", "sum"):
        raise InputError(f'collapse= must be "max", "mean" or "sum", not {collapse!r}.')
    names = dataset.features
    if names.is_unique:
        return dataset
    repeats = f"{dataset.source} repeats the feature names {listing(names[names.duplicated()].unique())}."
    remedy = 'merge each set of repeats with collapse="max", collapse="mean" or collapse="sum".'
    if collapse is None:
        if not keep:
            raise InputError(f"{repeats} Rename them, or {remedy}")
        warn(f"{repeats} All are kept, the second of each as 'NAME (2)'. You can instead {remedy}")
        return renamed(dataset, pd.Index(numbered_apart(names)))
    dataset = replace(dataset, alleles=None)
    if not scipy.sparse.issparse(dataset.values):
        table = dataset.to_frame()
        groups = table.loc[:, names.duplicated(keep=False)].T.groupby(level=0, sort=False)
        if any(dtype.kind not in "biuf" for dtype in table.dtypes[names.duplicated(keep=False)]):
            raise InputError(f"{repeats} They cannot be merged, since some of their cells are not numbers.")
        merged = (groups.sum(min_count=1) if collapse == "sum" else groups.agg(collapse)).T
        table = pd.concat([table.loc[:, ~names.duplicated(keep=False)], merged], axis=1)[names.unique()]
        return replace(dataset, values=table, features=table.columns)
    columns = scipy.sparse.csc_array(dataset.values, dtype=float)
    codes, distinct = pd.factorize(names)
    # Each round adds every name's next copy, so there are only as many rounds as a name has copies.
    rounds = pd.Series(codes).groupby(codes).cumcount().to_numpy()
    total = columns[:, rounds == 0]
    for number in range(1, rounds.max() + 1):
        picked = np.flatnonzero((rounds == number) | ((rounds == 0) & (collapse == "max")))
        picked = picked[~pd.Index(codes[picked]).duplicated(keep="last")]
        places = scipy.sparse.csc_array(
            (np.ones(len(picked)), (picked, codes[picked])), (len(names), len(distinct))
        )
        total = total.maximum(columns @ places) if collapse == "max" else total + columns @ places
    total = total / np.bincount(codes) if collapse == "mean" else total
    return replace(dataset, values=scipy.sparse.csr_array(total), features=distinct)


def renamed(dataset: Dataset, features: pd.Index) -> Dataset:
    values = dataset.values
    values = values.set_axis(features, axis=1) if isinstance(values, pd.DataFrame) else values
    return replace(dataset, values=values, features=features)


def _entries(values: Any) -> np.ndarray:
    return values.data if scipy.sparse.issparse(values) else values


def looks_like_counts(values: Values, kind: str | None = None) -> bool:
    """Many features of whole numbers, none negative, that reach further than scores or genotypes do."""
    entries = _entries(values)
    if kind is not None or not isinstance(entries, np.ndarray) or entries.dtype.kind not in "iuf":
        return kind == "counts" and looks_whole(entries)
    return values.shape[1] >= 20 and looks_whole(entries) and np.nanmax(entries) >= 20


def looks_whole(entries: np.ndarray) -> bool:
    # RSEM and Salmon share some reads out among genes, so not every count is whole.
    some = entries.flat[:: max(entries.size // 100_000, 1) | 1]
    positive = some[some > 0]
    return not (some < 0).any() and bool(np.count_nonzero(positive % 1 == 0) > 0.6 * len(positive))


def log_cpm(values: Values, samples: pd.Index, source: str) -> Values:
    """log2(1 + counts per million), where a sample's total is over these features. Zeros stay zeros."""
    sparse = scipy.sparse.issparse(values)
    result = values.astype(float)
    entries = _entries(result)
    if (entries < 0).any():
        raise InputError(f"normalize=True is for counts, but {source} has negative values.")
    if not looks_whole(entries) and np.nanmax(entries, initial=0) < 25:
        warn(f"normalize=True is for counts, but the values of {source} look like logarithms already.")
    totals = result.sum(axis=1) if sparse else np.nansum(result, axis=1)
    if not totals.all():
        empty = samples[totals == 0]
        raise InputError(
            f"In {source}, the samples {listing(empty)} have no counts to normalize. Remove them."
        )
    entries *= np.repeat(1e6 / totals, np.diff(result.indptr)) if sparse else (1e6 / totals)[:, None]  # type: ignore[union-attr]
    np.log2(entries + 1, out=entries)
    return result


def count_gaps(values: Values) -> np.ndarray:
    """The number of missing values in each feature."""
    if isinstance(values, np.ndarray):
        return np.isnan(values).sum(axis=0)
    return np.bincount(values.indices[np.isnan(values.data)], minlength=values.shape[1])


def filled(values: Values, fills: np.ndarray) -> Values:
    """A copy with each feature's gaps filled by its entry of `fills`."""
    result = values.astype(float)
    np.copyto(
        _entries(result),
        fills if isinstance(result, np.ndarray) else fills[result.indices],
        where=np.isnan(_entries(result)),
    )
    return result


def settle_gaps(values: Values, missing: str, source: str) -> tuple[Values, np.ndarray, np.ndarray]:
    """Drop or impute the features with gaps. Returns the values, and the kept features' places and means."""
    if missing not in ("drop", "impute"):
        raise InputError(f'missing= must be "refuse", "drop" or "impute", not {missing!r}.')
    gaps, (n_samples, n_features) = count_gaps(values), values.shape
    kept = np.flatnonzero(gaps == 0 if missing == "drop" else gaps < n_samples)
    if not len(kept):
        remedy = ' Try missing="impute".' * (missing == "drop")
        raise InputError(f"Every feature of {source} has missing values, so none would be left.{remedy}")
    if len(kept) < n_features:
        reason = "with missing values" if missing == "drop" else "with no value at all"
        warn(f"Dropped {n_features - len(kept):,} of the {n_features:,} features of {source}, {reason}.")
        values, gaps = values[:, kept], gaps[kept]
    means = filled(values, np.zeros(len(kept))).sum(axis=0) / (n_samples - gaps)
    if gaps.any():
        warn(
            f"Imputed {gaps.sum():,} missing values in {np.count_nonzero(gaps):,} of the {n_features:,} "
            f"features of {source}, each by its feature's mean."
        )
        values = filled(values, means)
    return values, kept, means
