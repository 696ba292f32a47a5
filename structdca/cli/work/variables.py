"""The response, covariates, weights and offset: found by name or in a file, and matched to the samples."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from os.path import expanduser, isfile
from pathlib import Path

import numpy as np
import pandas as pd

from structdca.cli.work.dataset import (
    Dataset,
    as_numbers,
    describe_sample,
    describe_text,
    has_names,
    suffix_of,
)
from structdca.errors import InputError, listing, quote, warn
from structdca.io.expression import read_cls
from structdca.io.numbers import is_number_like
from structdca.io.tables import read_table
from structdca.labels import refuse_repeats


@dataclass(frozen=True)
class Variable:
    """A column in the order of the data's samples, and the file that it came from."""

    values: pd.Series
    source: str

    @property
    def name(self) -> str:
        return str(self.values.name)

    def numbers(self, rows: np.ndarray) -> np.ndarray:
        found = as_numbers(self.values)
        if found is None:
            raise InputError(describe_text(self.values, self.source))
        return found.to_numpy()[rows]

    def classes(self, rows: np.ndarray) -> list[str] | None:
        """The labels in use, or None for numbers. Numbers with a slip among them are refused."""
        values = self.values.iloc[rows]
        if isinstance(values.dtype, pd.CategoricalDtype):
            return list(map(str, values.cat.remove_unused_categories().cat.categories))
        if as_numbers(values) is not None:
            return None
        if values.dtype.kind in "mM" or sum(is_number_like(str(cell)) for cell in values) > len(values) / 2:
            raise InputError(describe_text(self.values, self.source))
        return sorted(set(map(str, values)), key=lambda label: (label.casefold(), label))

    def labels(self, rows: np.ndarray) -> np.ndarray:
        found = as_numbers(self.values)
        text = map(str, self.values) if found is None else (f"{value:.15g}" for value in found)
        return np.array(list(text))[rows]


def is_file(word: str) -> bool:
    return isfile(expanduser(word))


def split_names(words: Sequence[str] | None, dataset: Dataset | None = None) -> list[str]:
    """Names given with spaces or commas between them. A column's own name may hold a comma."""
    whole = {word for word in words or () if is_file(word) or (dataset and dataset.column(word) is not None)}
    names = (name for word in words or () for name in ([word] if word in whole else word.split(",")))
    return list(dict.fromkeys(name.strip() for name in names if name.strip()))


def read_sample_table(path: str, arguments: Namespace, profile: str | None = None) -> pd.DataFrame:
    """A file with a row for each sample. Its columns always have names."""
    suffix = suffix_of(path)
    if suffix == ".cls":
        return read_cls(path, name=profile).to_frame()
    if suffix in (".npy", ".npz", ".mtx"):
        from structdca.io.matrices import read_arrays, read_matrix_market

        arrays = {"X": read_matrix_market(path)} if suffix == ".mtx" else read_arrays(path)
        columns = {
            name: array for name, array in arrays.items() if array.shape[1:] in ((), (1,)) and array.ndim
        }
        if len({array.shape[0] for array in columns.values()}) != 1:
            raise InputError(f"{path} must hold a vector with one value for each sample.")
        plain = {name: np.ravel(x.toarray() if hasattr(x, "toarray") else x) for name, x in columns.items()}
        table = pd.DataFrame(plain).rename(columns={"X": Path(path).stem})
        return table.set_index("sample_names") if "sample_names" in table else table
    names = arguments.sample_column
    table = read_table(path, decimal=arguments.decimal, allow_repeats=True)
    if names == "none":
        table = table.reset_index(drop=True)
    elif names in table.columns:
        table = read_table(path, row_names=names, decimal=arguments.decimal)
    refuse_repeats(table.columns, f"The header of {path}")
    refuse_repeats(table.index, f"The list of samples in {path}")
    if not has_names(table.columns):
        stem = Path(path).name.split(".")[0]
        table.columns = [stem] if table.shape[1] == 1 else [f"{stem}{place + 1}" for place in table.columns]
    return table


def _named_like(table: pd.DataFrame, samples: pd.Index, source: str) -> pd.DataFrame:
    """Name a table's rows by a column that plainly holds the samples' names, wherever it stands."""
    for name, column in table.items():
        labels = pd.Index(Variable(column, source).labels(np.arange(len(column))))
        if name == samples.name or (column.dtype.kind == "O" and labels.isin(samples).mean() > 0.5):
            refuse_repeats(labels, f"The column {quote(name)} of {source}")
            return table.drop(columns=name).set_axis(labels)
    return table


def match_samples(table: pd.DataFrame, source: str, dataset: Dataset, allow_absent: bool) -> pd.DataFrame:
    """Put a table's rows in the order of the data's samples: by name where both have names."""
    samples = dataset.samples
    if has_names(samples) and not has_names(table.index):
        table = _named_like(table, samples, source)
    if not (has_names(table.index) and has_names(samples)):
        if len(table) != len(samples):
            turned = " If its features are in rows, add --genes-in-rows." * (
                len(table) == len(dataset.columns)
            )
            raise InputError(
                f"{source} has {len(table):,} samples, but {dataset.source} has {len(samples):,}.{turned}"
            )
        for name in table.columns.intersection(dataset.columns):
            ours, theirs = table[name], dataset.column(name)
            if (
                theirs is not None
                and set(ours) == set(theirs)
                and list(ours) != list(theirs)
                and ours.is_unique
            ):
                raise InputError(
                    f"{source} and {dataset.source} have {quote(name)} in different orders. "
                    "If it names the samples, say so with --sample-column."
                )
        if has_names(table.index) or has_names(samples):
            unnamed = dataset.source if has_names(table.index) else source
            print(f"{unnamed} does not name its samples, so they are matched by their order.")
        return table.set_axis(samples)
    absent = samples[~samples.isin(table.index)]
    if len(absent) == len(samples):
        raise InputError(
            f"No sample of {dataset.source} ({listing(samples, 3)}) is in {source} "
            f"({listing(table.index, 3)}). Name the right column with --sample-column, or match by order "
            "with --sample-column none."
        )
    if len(absent) and not allow_absent:
        raise InputError(
            f"{source} lacks the samples {listing(absent)} of {dataset.source}. "
            "When fitting, --drop-incomplete leaves such samples out."
        )
    if len(extra := table.index[~table.index.isin(samples)]):
        print(f"Not used from {source}, since {dataset.source} lacks them: {listing(extra, 3)}.")
    return table.reindex(samples)


class Variables:
    """Looks columns up in the table of samples, then in the data, and remembers which are taken."""

    def __init__(self, dataset: Dataset, arguments: Namespace, allow_absent: bool = False) -> None:
        self.dataset, self.arguments, self.allow_absent = dataset, arguments, allow_absent
        self.tables: dict[str, pd.DataFrame] = {}
        self.taken: set[str] = set()

    def add(self, source: str, table: pd.DataFrame) -> list[Variable]:
        if source not in self.tables:
            self.tables[source] = match_samples(table, source, self.dataset, self.allow_absent)
        return [Variable(column, source) for _, column in self.tables[source].items()]

    def find(self, word: str, option: str) -> list[Variable]:
        """The column of that name, or else every column of the file of that name."""
        found = [
            Variable(table[word], source) for source, table in self.tables.items() if word in table.columns
        ]
        if (column := self.dataset.column(word)) is not None:
            found.append(Variable(column, self.dataset.source))
        if found:
            return self.take(found[:1])
        if is_file(word):
            return self.take(self.add(word, read_sample_table(word, self.arguments)))
        tables = [*self.tables.values(), self.dataset.annotations, self.dataset]
        names = [name for table in tables if has_names(table.columns) for name in table.columns]
        close = [name for name in names if name.casefold() == word.casefold()] or get_close_matches(
            word, names, 1
        )
        hint = (
            f"Did you mean {quote(close[0])}?"
            if close
            else f"The columns are {listing(names, 8) or 'unnamed'}."
        )
        places = " or ".join([self.dataset.source, *self.tables])
        raise InputError(f"{option}: {quote(word)} is neither a column of {places}, nor a file. {hint}")

    def find_one(self, word: str | None, option: str) -> Variable | None:
        if word is None:
            return None
        found = self.find(word, option)
        if len(found) != 1:
            names = listing(variable.name for variable in found)
            raise InputError(f"{option} needs one column, but {word} has {names or 'none'}.")
        return found[0]

    def take(self, found: list[Variable]) -> list[Variable]:
        # A namesake in the data is the same quantity, and the response must never be its own feature.
        self.taken.update(variable.name for variable in found)
        return found


def complete_rows(variables: Sequence[Variable], samples: pd.Index, drop: bool) -> np.ndarray:
    """The positions of the samples that have every variable. Any other is refused, unless `drop`."""
    complete = np.ones(len(samples), bool)
    for variable in variables:
        present = variable.values.notna().to_numpy()
        if not drop and not present.all():
            raise InputError(
                f"{variable.source} has no value of {quote(variable.name)} for "
                f"{describe_sample(samples, int(present.argmin()))}. Fill in such cells: it has "
                f"{(~present).sum():,}. When fitting, --drop-incomplete leaves those samples out."
            )
        complete &= present
    if not complete.any():
        raise InputError(
            f"No sample has a value for each of {listing(variable.name for variable in variables)}."
        )
    if not complete.all():
        names = samples[~complete] if has_names(samples) else np.flatnonzero(~complete) + 1
        warn(f"Left out {(~complete).sum():,} of {len(samples):,} samples as incomplete: {listing(names)}.")
    return np.flatnonzero(complete)


def code_response(
    response: Variable, rows: np.ndarray, positive: str | None
) -> tuple[np.ndarray, list[str] | None]:
    """The response as numbers, and the names of 0 and 1 if it was a class."""
    classes = response.classes(rows)
    if classes is None and positive is None:
        return response.numbers(rows), None
    labels = response.labels(rows)
    classes = classes or sorted(set(labels.tolist()))
    if positive is None and len(classes) != 2:
        raise InputError(
            f"The response {quote(response.name)} must be numbers or two classes, but has "
            f"{listing(classes)}. To set one class against the rest, name it with --positive."
        )
    positive = classes[1] if positive is None else positive
    if positive not in classes:
        raise InputError(
            f"--positive: {quote(response.name)} has {listing(classes)}, but not {quote(positive)}."
        )
    others = [name for name in classes if name != positive]
    return (labels == positive).astype(float), [
        others[0] if len(others) == 1 else f"not {positive}",
        positive,
    ]


def code_covariates(
    covariates: Sequence[Variable], rows: np.ndarray, levels: dict[str, list[str] | None]
) -> pd.DataFrame | None:
    """Numbers as they are, and a 0/1 column for each level of a label but the first."""
    columns = {}
    for covariate in covariates:
        known = levels[covariate.name]
        if known is None:
            columns[covariate.name] = covariate.numbers(rows)
            continue
        labels = covariate.labels(rows)
        if new := sorted(set(labels.tolist()) - set(known)):
            raise InputError(
                f"In {covariate.source}, {quote(covariate.name)} has {listing(new)}, "
                f"but the fit knows only {listing(known)}."
            )
        columns |= {f"{covariate.name}[{level}]": (labels == level).astype(float) for level in known[1:]}
    return pd.DataFrame(columns) if columns else None
