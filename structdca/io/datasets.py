"""Read a study's main file, in any format, with its samples in rows."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from structdca.errors import InputError, listing, quote
from structdca.inputs.datasets import Dataset, log_cpm, renamed, settle_gaps, settle_repeats
from structdca.inputs.matrix import frame_values
from structdca.io import conventions, plink, single_cell
from structdca.io.expression import is_gct, read_expression
from structdca.io.identifiers import apply_id_map, read_id_map
from structdca.io.matrices import read_arrays, read_matrix_market, read_names
from structdca.io.tables import Table
from structdca.io.text import FilePath, suffix_of
from structdca.labels import count_shared


@dataclass(frozen=True)
class Reading:
    """How to read the file. The last four are known from elsewhere, and show how a table lies."""

    features_in_rows: bool | None = None
    feature_column: str | None = None
    sample_column: str | None = None
    header: bool | None = None
    decimal: str | None = None
    sheet: str | None = None
    layer: str | None = None
    feature_names: FilePath | None = None
    sample_names: FilePath | None = None
    variables: Collection[str] = ()
    known_samples: Collection[str] = ()
    known_features: Collection[str] = ()
    sample_count: int | None = None

    @property
    def turned(self) -> bool:
        return bool(self.features_in_rows) or self.feature_column is not None


def read_dataset(
    path: FilePath,
    *,
    annotations: Sequence[str] = (),
    features_in_rows: bool | None = None,
    feature_column: str | None = None,
    sheet: str | None = None,
    layer: str | None = None,
    decimal: str | None = None,
    id_map: FilePath | None = None,
    collapse: str | None = None,
    normalize: bool = False,
    missing: str = "refuse",
) -> Dataset:
    """Read a matrix of samples and features, with whatever the file says about the samples.

    Parameters
    ----------
    path : str or path
        A table (text, Excel or Parquet), such as those of featureCounts, STAR, HTSeq and cBioPortal; a GEO
        series matrix; GCT; .h5ad; a 10x folder or .h5; PLINK .bed or .raw; npz, npy or Matrix Market.
    annotations : list of str
        The columns of a table that are not features, such as the response.
    features_in_rows : bool, optional
        Whether a table or matrix has a row for each feature. By default, only where its tool writes it so.
    feature_column : str, optional
        What names the features: a table's column, a column of an .h5ad's `var`, or "id" for 10x's gene IDs.
    sheet : str, optional
        The sheet of a workbook. By default the first.
    layer : str, optional
        A layer of an .h5ad file, or "raw", to read in place of X.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers do not show it.
    id_map : str or path, optional
        A table that translates the features' names. Those that it lacks keep their own.
    collapse : {"max", "mean", "sum"}, optional
        Merge the features that share a name.
    normalize : bool
        Turn counts into log2(1 + counts per million).
    missing : {"refuse", "drop", "impute"}
        Leave missing values for `fit` to refuse, drop the features that have any, or fill in their means.

    Returns
    -------
    Dataset
        Pass it to `fit` as X. The response and the covariates can be names of its `annotations`.

    Raises
    ------
    InputError
        If the file cannot be read, or an option does not apply to it.

    Examples
    --------
    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = Path(folder, "genotypes.raw")
    ...     _ = path.write_text("FID IID PAT MAT SEX PHENOTYPE rs1_A\\nf a 0 0 1 3.5 2\\nf b 0 0 2 -9 1\\n")
    ...     data = read_dataset(path)
    >>> data.features.tolist(), data.annotations["PHENOTYPE"].tolist()
    (['rs1_A'], [3.5, nan])
    """
    names = [annotations] if isinstance(annotations, str) else list(annotations)
    reading = Reading(
        features_in_rows, feature_column, decimal=decimal, sheet=sheet, layer=layer, variables=names
    )
    dataset, repeats_usual = open_dataset(path, reading)
    dataset = _with_annotations(dataset, [name for name in names if name not in dataset.annotations])
    table = None if id_map is None else read_id_map(id_map, dataset.features)
    dataset = settle_names(dataset, table, collapse, repeats_usual)
    if not normalize and missing == "refuse":
        return dataset
    values, features = dataset.values, dataset.features
    if isinstance(values, pd.DataFrame):
        values = frame_values(values, dataset.source)
    if missing != "refuse":
        values, kept, _ = settle_gaps(values, missing, dataset.source)
        features = features[kept]
        dataset = replace(dataset, alleles=None if dataset.alleles is None else dataset.alleles[kept])
    if normalize:
        values = log_cpm(values, dataset.samples, dataset.source)
    return replace(dataset, values=values, features=features, kind="log CPM" if normalize else dataset.kind)


def _with_annotations(dataset: Dataset, names: list[str]) -> Dataset:
    if not names:
        return dataset
    if absent := [name for name in names if name not in dataset.features]:
        raise InputError(f"{dataset.source} has no column {listing(absent)}.")
    table = dataset.to_frame()
    about, values = pd.concat([dataset.annotations, table[names]], axis=1), table.drop(columns=names)
    return replace(dataset, values=values, features=values.columns, annotations=about, alleles=None)


def settle_names(
    dataset: Dataset, id_map: Mapping[str, str] | None, collapse: str | None, repeats_usual: bool
) -> Dataset:
    """Refuse repeated samples, translate the features' names, and deal with those that are repeated."""
    if not dataset.samples.is_unique:
        raise InputError(
            f"{dataset.source} repeats the sample names "
            f"{listing(dataset.samples[dataset.samples.duplicated()].unique())}. If its rows are features, "
            "add features_in_rows=True. If the names do not matter, the command takes --sample-column none."
        )
    if id_map:
        dataset = renamed(dataset, apply_id_map(dataset.features, id_map))
    return settle_repeats(dataset, collapse, repeats_usual or bool(id_map))


def open_dataset(path: FilePath, reading: Reading) -> tuple[Dataset, bool]:
    """The file's data, and whether it is of a kind in which different features often share a name."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"Expected the path of a file or folder, not a {type(path).__name__}.")
    path = plink.genotype_file(path)
    found, suffix, source = Path(path).expanduser(), suffix_of(path), str(path)
    if found.is_dir():
        found = single_cell.find_10x_matrix(found)
    listed = reading.feature_names or reading.sample_names
    is_matrix = suffix in (".npz", ".npy", ".mtx")
    if listed and not is_matrix:
        raise InputError("--feature-names and --sample-names are for npz, npy and mtx files.")
    is_hdf5 = single_cell.is_hdf5(found)
    if reading.sheet is not None and (is_hdf5 or suffix_of(found) in (".npz", ".npy", ".mtx", ".bed")):
        raise InputError(f"{source} is not an Excel workbook, so it has no sheet {quote(reading.sheet)}.")
    if reading.layer is not None and (not is_hdf5 or suffix == ".h5"):
        raise InputError(f"layer= is for .h5ad files, and {source} is not one.")
    if is_hdf5:
        return single_cell.read_hdf5(found, source, reading.layer, reading.feature_column), True
    if Path(path).expanduser().is_dir() or (not listed and single_cell.find_10x_lists(found)):
        return single_cell.read_10x_files(found, source, reading.feature_column), True
    if suffix in (".h5ad", ".h5") and found.is_file():
        raise InputError(f"{source} is not an HDF5 file. It may be damaged, or packed.")
    if suffix == ".bed":
        if reading.feature_column is not None:
            raise InputError(f"feature_column= does not apply to {source}: its .bim file names the variants.")
        return plink.read_bed(path), True
    if is_matrix:
        return _from_matrix(path, reading), reading.feature_column is not None
    if suffix == ".gct" or is_gct(found):
        expression = read_expression(path, reading.feature_column, reading.decimal)
        table = expression.values
        return Dataset(source, table, table.index, table.columns, expression.sample_annotations), False
    return _from_table(Table(path, reading.header, reading.decimal, reading.sheet), reading)


def _has_features_in_rows(table: Table, place: int, reading: Reading) -> bool:
    """`place` is that of the column which would name the features."""
    if reading.turned or reading.features_in_rows is not None:
        return reading.turned
    samples, features = reading.known_samples, [*reading.variables, *reading.known_features]
    names, across = (
        table.column(place),
        [name for at, name in enumerate(table.headings) if name and at != place],
    )
    if count_shared([*table.first, *names], samples) or not set(features).isdisjoint(across):
        return False
    if reading.sample_count == len(names) != len(across):
        return False  # genes can be the samples of a regression
    return (
        conventions.lists_features(table.headings, names)
        or count_shared(across, samples) > 1
        or count_shared(names, reading.known_features) > 1
    )


def _from_table(table: Table, reading: Reading) -> tuple[Dataset, bool]:
    source, headings = table.source, table.headings
    if "Tumor_Sample_Barcode" in headings and "Hugo_Symbol" in headings:
        raise InputError(f"{source} has a row for each mutation. Make it a table of genes by samples first.")
    place = table.name_place(None, transpose=True) or 0
    if _has_features_in_rows(table, place, reading):
        frame = table.frame(reading.feature_column, transpose=True)
        about = pd.DataFrame() if table.phenotypes is None else table.phenotypes.reindex(frame.index)
        kind = "counts" if conventions.is_read_count(headings, table.column(place)) else None
        if kind and reading.decimal is None:
            conventions.warn_of_thousands(frame, source)
        notes = tuple(name for name in headings if name not in frame.index) or ("",)
        dataset = Dataset(source, frame, frame.index, frame.columns, about, kind, notes)
        return dataset, conventions.is_cbioportal(headings)
    names = reading.sample_column
    frame = table.frame(names if names in headings else None)
    if names not in headings and frame.index.name in reading.variables:
        frame = table.frame(False)
    if (
        conventions.is_plink(headings)
        and {"MAT", "PHENOTYPE"} & conventions.pedigree_columns(headings).keys()
    ):
        return plink.from_raw(frame, source), True
    return Dataset(source, frame, frame.index, frame.columns), False


def _from_matrix(path: FilePath, reading: Reading) -> Dataset:
    arrays = {"X": read_matrix_market(path)} if suffix_of(path) == ".mtx" else read_arrays(path)
    matrices = ["X"] if "X" in arrays else [name for name, array in arrays.items() if array.ndim == 2]
    if len(matrices) != 1:
        raise InputError(
            f"{path} must hold one matrix, or one named 'X'; it has {listing(arrays) or 'nothing'}."
        )
    values = arrays.pop(matrices[0])
    if values.ndim != 2 or values.dtype.kind not in "biuf" or 0 in values.shape:
        raise InputError(
            f"{path} must hold a matrix of real numbers, not {values.dtype} of shape {values.shape}."
        )
    if reading.turned:
        values = values.T if isinstance(values, np.ndarray) else values.T.tocsr()
    axes = []
    for kind, size in zip(("sample", "feature"), values.shape, strict=True):
        listed, names = getattr(reading, f"{kind}_names"), arrays.pop(f"{kind}_names", None)
        column = reading.feature_column if kind == "feature" else None
        if listed:
            names = read_names(listed, size, column or "1")
        elif column is not None:
            raise InputError(
                f"feature_column= picks a column of --feature-names, and {path} has no such list."
            )
        if names is not None and np.size(names) != size:
            lie = "rows" if reading.turned else "columns: see features_in_rows=True"
            raise InputError(
                f"{listed or path} has {np.size(names):,} {kind} names, but the matrix has {size:,} {kind}s. "
                f"It was read with its features in {lie}."
            )
        axes.append(pd.RangeIndex(size) if names is None else pd.Index(np.ravel(names).astype(str)))
    count = values.shape[0]
    vectors = {name: array.ravel() for name, array in arrays.items() if array.shape in ((count,), (count, 1))}
    return Dataset(str(path), values, axes[0], axes[1], pd.DataFrame(vectors, axes[0]))
