"""A study from the command's files: its features, response and covariates, matched sample by sample."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from structdca.cli.work import responses
from structdca.cli.work.column_coding import ColumnCoding
from structdca.cli.work.dataset import (
    check_no_numbering,
    has_names,
    load_dataset,
    refuse_odd,
    take_numbers,
)
from structdca.cli.work.samples import read_sample_table
from structdca.cli.work.variables import (
    Variable,
    Variables,
    code_covariates,
    complete_rows,
    is_file,
    split_names,
)
from structdca.constraints.matching import counted
from structdca.errors import InputError, listing, quote, warn
from structdca.inputs.annotated import ask_about_numbered
from structdca.inputs.datasets import Dataset, Values, log_cpm, looks_like_counts, settle_gaps
from structdca.io.conventions import RELATIVES
from structdca.io.datasets import settle_names
from structdca.io.identifiers import read_id_map
from structdca.io.layout import is_name_heading
from structdca.io.text import suffix_of


@dataclass(frozen=True)
class Study:
    """`y` holds the codes 0, 1, 2... if there are `classes`, and has two columns for times and events.

    `numbers` and `labels` hold the further variables that were asked for, under their options.
    """

    X: Values
    features: pd.Index
    samples: pd.Index
    y: np.ndarray
    classes: list[str] | None
    covariates: pd.DataFrame | None
    numbers: dict[str, np.ndarray]
    labels: dict[str, np.ndarray]
    coding: ColumnCoding

    @property
    def labelled_y(self) -> pd.Categorical | np.ndarray:
        return pd.Categorical.from_codes(self.y.astype(int), self.classes) if self.classes else self.y


def read_study(
    arguments: Namespace,
    *,
    numeric: Mapping[str, str | None] = {},
    labelled: Mapping[str, str | None] = {},
    event: str | None = None,
    has_classes: bool = False,
) -> Study:
    """Read the files of `add_study_options`, and print what they hold.

    `numeric` and `labelled` map further options to the NAMEs that they were given. With an `event`, the
    response is its time. `has_classes` takes the response for labels, even if they are numbers.
    """
    source, wanted = arguments.samples, arguments.response
    if source is None and wanted and suffix_of(wanted) and is_file(wanted):
        source, wanted = wanted, None
    sources = [*filter(None, [source]), *arguments.more_samples]
    tables = {
        path: read_sample_table(path, arguments, wanted if path == source else None) for path in sources
    }
    further = {**numeric, **labelled, "--event": event}
    needed = [wanted, *further.values(), *split_names(arguments.covariates)]
    dataset, id_map = _read_dataset(arguments, list(tables.values()), needed)
    ignored = split_names(arguments.ignore, dataset)
    dataset, ignored = _without_ignored_samples(dataset, ignored)
    variables = Variables(dataset, arguments, arguments.drop_incomplete)
    added = [variables.add(path, table) for path, table in tables.items()]
    offered = added[0] if added else []

    words = split_names(arguments.covariates, dataset)
    covariates = [variable for word in words for variable in variables.find(word, "--covariates")]
    found = {option: x for option, word in further.items() if (x := variables.find_one(word, option))}
    for word in ignored:
        variables.find(word, "--ignore")
    response = variables.find_one(wanted, "--response") or _only_response(offered, variables, source)
    roles = [x.name for x in (response, *covariates, *filter(None, [found.get("--event")]))]
    if len(set(roles)) < len(roles):
        twice = next(name for name in roles if roles.count(name) > 1)
        raise InputError(f"{quote(twice)} is given twice among the response and the covariates.")
    marked = split_names(arguments.labels, dataset)
    if strays := [name for name in marked if name not in roles]:
        raise InputError(f"--labels marks the response or a covariate, and {listing(strays)} is neither.")

    used = [response, *covariates, *found.values()]
    rows = complete_rows(used, dataset.samples, arguments.drop_incomplete)
    columns = _feature_columns(dataset, variables, used)
    if event is None:
        if (arguments.positive or "TRUE").upper() in ("TRUE", "FALSE"):
            response = response.with_truths_as_labels()
        y, classes = responses.code_response(
            response, rows, arguments.positive, has_classes or response.name in marked
        )
        responses.warn_of_survival(response, variables.unused(responses.could_be_survival), rows)
    else:
        events = responses.code_events(found["--event"], rows, arguments.positive)
        y, classes = np.column_stack([response.numbers(rows), events]), None
    if dataset.kind == "genotypes" and classes is None and set(y.ravel()) == {0, 1, 2}:
        warn(
            f"{quote(response.name)} is 0, 1 or 2, and is fitted as a quantity. To PLINK, 0 is missing, "
            "1 a control and 2 a case: if that is meant, write NA for 0, and add --positive 2."
        )
    levels = _covariate_levels(covariates, rows, marked)
    X, columns, means = _prepare(dataset, rows, columns, arguments)

    features = dataset.features[columns] if has_names(dataset.features) else pd.RangeIndex(len(columns))
    samples = dataset.samples[rows] if has_names(dataset.samples) else pd.Index(rows + 1, name="row")
    naming = f", named by {quote(dataset.samples.name)}," if dataset.samples.name else ""
    coded = f" ({classes[1]} is 1, {classes[0]} is 0)" if classes and len(classes) == 2 else ""
    coded += f", with {y[:, 1].sum():,.0f} events in {found['--event'].name}" if event else ""
    sizes = f"{counted(len(rows), 'sample')}{naming} and {counted(len(columns), 'feature')}"
    print(f"Read {sizes}. Response: {response.name}{coded}.")
    if classes or (event and arguments.positive):
        print(f"Classes: {responses.describe_classes(found.get('--event', response), rows)}.")
    names = {option: variable.name for option, variable in found.items()}
    coding = ColumnCoding(
        levels,
        names.get("--offset"),
        classes,
        names.get("--strata"),
        arguments.normalize,
        means.tolist() if arguments.missing == "impute" else None,
        id_map,
        arguments.collapse,
        None if dataset.alleles is None else dataset.alleles[columns].tolist(),
    )
    return Study(
        X,
        features,
        samples.rename(samples.name or "sample"),
        y,
        classes,
        code_covariates(covariates, rows, levels),
        {option: found[option].numbers(rows) for option in numeric if option in found},
        {option: found[option].labels(rows) for option in labelled if option in found},
        coding,
    )


def _read_dataset(
    arguments: Namespace, tables: list[pd.DataFrame], needed: list[str | None]
) -> tuple[Dataset, dict[str, str] | None]:
    dataset, repeats_usual = load_dataset(arguments, tables, needed)
    id_map = None
    if arguments.id_map:
        id_map = {
            old: new
            for old, new in read_id_map(arguments.id_map, dataset.features).items()
            if old not in needed
        }
        count = int(dataset.features.isin(list(id_map)).sum())
        rest = " The others keep their names." * (count < len(dataset.features))
        print(f"{arguments.id_map} translates {count:,} of {len(dataset.features):,} names.{rest}")
    return settle_names(dataset, id_map, arguments.collapse, repeats_usual), id_map


def _without_ignored_samples(dataset: Dataset, words: list[str]) -> tuple[Dataset, list[str]]:
    """--ignore names columns, which are samples if the features are in rows. Returns the other words."""
    rest = [word for word in words if word not in (*dataset.notes, dataset.samples.name)]
    kept = ~dataset.samples.isin(rest)
    if not dataset.notes or kept.all():
        return dataset, rest
    rest = [word for word in rest if word not in dataset.samples]
    about = dataset.annotations[kept] if len(dataset.annotations) else dataset.annotations
    return replace(
        dataset, values=dataset.values[kept], samples=dataset.samples[kept], annotations=about
    ), rest


def _only_response(offered: list[Variable], variables: Variables, source: str | None) -> Variable:
    """The default response: the one column of SAMPLES with no other part, an npz file's y, or PLINK's."""
    dataset = variables.dataset
    if source is None:
        if usual := dataset.annotations.columns.intersection(["y", "PHENOTYPE"]).tolist():
            return variables.find(usual[0], "--response")[0]
        raise InputError(
            "Name the response's column with --response, or give a second file that holds it. "
            f"The columns of {dataset.source} are {listing([*dataset.annotations, *dataset.features], 8)}."
        )
    free = [variable for variable in offered if variable.name not in variables.taken]
    if len(free) > 1:
        free = [x for x in free if not (is_name_heading(x.name) or x.name in RELATIVES)]
    if len(free) != 1:
        names = listing((variable.name for variable in offered), 12)
        raise InputError(
            f"Choose the response with --response: {source} has the columns {names or '(none)'}."
        )
    return variables.take(free)[0]


def _feature_columns(dataset: Dataset, variables: Variables, used: list[Variable]) -> np.ndarray:
    """The positions of the columns that have no other part to play."""
    for variable in used:
        if variable.source != dataset.source and variable.name in dataset.features:
            warn(
                f"{quote(variable.name)} comes from {variable.source}, so its namesake in {dataset.source} "
                "is not used."
            )
    columns = np.flatnonzero(~dataset.features.isin(variables.taken))
    if not len(columns):
        raise InputError(
            f"{dataset.source} has no column left to be a feature. Is its delimiter a usual one?"
        )
    check_no_numbering(dataset, columns)
    return columns


def _covariate_levels(
    covariates: list[Variable], rows: np.ndarray, marked: list[str]
) -> dict[str, list[str] | None]:
    levels = {x.name: x.classes(rows, x.name in marked) for x in covariates}
    for covariate in covariates:
        if levels[covariate.name] is None:
            ask_about_numbered(
                covariate.name, covariate.numbers(rows), f"add --labels {quote(covariate.name)}"
            )
    return levels


def _prepare(
    dataset: Dataset, rows: np.ndarray, columns: np.ndarray, arguments: Namespace
) -> tuple[Values, np.ndarray, np.ndarray]:
    """The features' values after --missing and --normalize, the columns that are left, and their means."""
    values, means = take_numbers(dataset, rows, columns, arguments.decimal), np.empty(0)
    remedy = "Or use --missing drop, or --missing impute." if arguments.missing == "refuse" else None
    refuse_odd(values, dataset, rows, columns, remedy)
    if not arguments.normalize and looks_like_counts(values, dataset.kind):
        warn(
            f"{dataset.source} looks like raw counts. If they are of reads, sequencing depth can pass for an "
            "effect: add --normalize to use log2 counts per million."
        )
    # Gaps are settled first, so that `predict` takes each sample's total over the same features.
    if arguments.missing != "refuse":
        values, kept, means = settle_gaps(values, arguments.missing, dataset.source)
        if len(kept) < len(columns) and not has_names(dataset.features):
            raise InputError(
                "Features without names cannot be dropped. Name them, or remove them from the file."
            )
        columns = columns[kept]
    if arguments.normalize:
        values = log_cpm(values, dataset.samples[rows], dataset.source)
    return values, columns, means
