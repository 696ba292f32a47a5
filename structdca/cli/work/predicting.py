"""Run `structdca predict`."""

import re
import sys
from argparse import Namespace
from collections.abc import Sequence
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import structdca as sd
from structdca.cli.options import named_files
from structdca.cli.output import check_outputs, write_all
from structdca.cli.work.column_coding import ColumnCoding, fit_path, read_coding
from structdca.cli.work.dataset import has_names, load_dataset, refuse_odd, take_numbers
from structdca.cli.work.responses import class_table
from structdca.cli.work.samples import read_sample_table
from structdca.cli.work.variables import Variables, code_covariates, complete_rows, is_file
from structdca.errors import InputError, warn
from structdca.inputs.datasets import Dataset, Values, count_gaps, filled, log_cpm
from structdca.io.datasets import settle_names
from structdca.io.plink import swapped
from structdca.io.tables import format_csv, write_csv
from structdca.labels import positions_of

_USUAL_INTERVAL = {"gaussian": "prediction", "multinomial": "none"}


def run(arguments: Namespace) -> None:
    path = fit_path(arguments.fit)
    output = None if arguments.output in (None, "-") else Path(arguments.output).expanduser()
    if output is not None:
        if output.suffix.lower() not in (".csv", ".txt", ""):
            raise InputError(
                f"Predictions are written as CSV, so --output must end in .csv, not {output.suffix}."
            )
        check_outputs([output], [path, *filter(is_file, named_files(arguments))])
    # Standard output is for the table alone, so that it can be piped.
    with redirect_stdout(sys.stderr):
        table = _predict(arguments, path)
    if output is None:
        sys.stdout.write(format_csv(table))
    else:
        write_all(output.parent, {output.name: lambda scratch: write_csv(table, scratch)})
        print(f"Wrote {len(table):,} predictions to {output}")


def _predict(arguments: Namespace, path: Path) -> pd.DataFrame:
    fit = sd.load(path)
    coding = read_coding(path) or _coding_of(fit)
    if arguments.times and fit.family != "cox":
        raise InputError(f"--times is for a Cox fit, and this one is {fit.family}.")
    no_offset = arguments.offset == "0"
    offset_word = None if no_offset else arguments.offset or coding.offset
    names = None if fit.features.names is None else fit.features.names.map(str)
    sources = filter(None, [arguments.samples, *(arguments.covariates or ())])
    tables = {source: read_sample_table(source, arguments) for source in sources}
    known = [*([] if names is None else names), *(coding.id_map or ())]
    dataset, repeats_usual = load_dataset(
        arguments, tables.values(), [*coding.covariates, offset_word, *known], known
    )
    dataset = settle_names(dataset, coding.id_map, arguments.collapse or coding.collapse, repeats_usual)

    variables = Variables(dataset, arguments)
    for source, about in tables.items():
        variables.add(source, about)
    covariates = [variables.find(name, "The fit has a covariate")[0] for name in coding.covariates]
    offset = variables.find_one(offset_word, "--offset" if arguments.offset else "The fit has an offset")
    weights = variables.find_one(arguments.weights, "--weights")
    strata = variables.find_one(arguments.times and (arguments.strata or coding.strata), "--strata")
    rows = complete_rows([*covariates, *filter(None, [offset, weights, strata])], dataset.samples, drop=False)
    columns = _feature_columns(dataset, variables, names, fit.features.count)
    design = _prepared(dataset, rows, columns, coding, arguments.decimal)

    coded = code_covariates(covariates, rows, coding.covariates)
    known_parts: dict[str, Any] = {
        "covariates": None if coded is None else coded.to_numpy(),
        "offset": np.zeros(len(rows)) if no_offset else offset and offset.numbers(rows),
    }
    interval = arguments.interval or _USUAL_INTERVAL.get(fit.family, "confidence")
    predicted = fit.predict(
        design,
        **known_parts,
        weights=weights.numbers(rows) if weights else None,
        interval=None if interval == "none" else interval,
        level=arguments.level,
    )
    samples = dataset.samples if has_names(dataset.samples) else pd.Index(rows + 1, name="row")
    table = _as_table(predicted, samples.rename(samples.name or "sample"), coding.classes or fit.classes)
    if arguments.times:
        labels = strata and strata.labels(rows)
        curves = fit.predict_survival(design, arguments.times, strata=labels, **known_parts)
        for time, chances in zip(arguments.times, curves.to_numpy().T, strict=True):
            table[f"survival[{time:.15g}]"] = chances
    return table


def _as_table(predicted: Any, samples: pd.Index, classes: Sequence[Any] | None) -> pd.DataFrame:
    """A row for each sample, or for each sample and class if several classes have intervals."""
    if not isinstance(predicted, pd.DataFrame):
        means = np.asarray(predicted)
        if classes and means.ndim == 2:
            return class_table(means, classes).set_axis(samples)
        predicted = pd.DataFrame({"mean": means})
    if classes and len(predicted) > len(samples):
        return predicted.set_axis(
            pd.MultiIndex.from_product([samples, classes], names=[samples.name, "class"])
        )
    if classes:
        predicted["class"] = np.where(predicted["mean"] > 0.5, classes[1], classes[0])
    return predicted.set_axis(samples)


def _prepared(
    dataset: Dataset, rows: np.ndarray, columns: np.ndarray, coding: ColumnCoding, decimal: str | None
) -> Values:
    """The features' values, imputed and normalised as the fit's own were."""
    values = take_numbers(dataset, rows, columns, decimal)
    refuse_odd(values, dataset, rows, columns, None if coding.fills else "Or fit with --missing impute.")
    if coding.alleles and dataset.alleles is not None:
        fitted, variants = np.array(coding.alleles, object), dataset.features[columns]
        if (other := swapped(fitted, dataset.alleles[columns], variants, dataset.source)).any():
            print(f"Recounted {other.sum():,} variants, whose other allele {dataset.source} counts.")
            values = np.where(other, 2 - np.asarray(values), values)
    if coding.fills and (gaps := count_gaps(values).sum()):
        warn(f"Imputed {gaps:,} missing values of {dataset.source}, each by its feature's mean in the fit.")
        values = filled(values, np.array(coding.fills))
    if coding.normalize:
        print(f"{dataset.source} is turned into log2 counts per million, as the fit's data was.")
        values = log_cpm(values, dataset.samples[rows], dataset.source)
    return values


def _coding_of(fit: Any) -> ColumnCoding:
    """The covariates of a fit saved from Python or R go by their names, such as "age" or "site[b vs a]"."""
    coefficients = fit.covariate_coef
    if isinstance(coefficients, pd.Series | pd.DataFrame):
        levels: dict[str, list[str] | None] = {}
        for term in map(str, coefficients.index):
            if coded := re.fullmatch(r"(.+?)\[(.+) vs (.+)\]", term):
                levels[coded[1]] = [*(levels.get(coded[1]) or [coded[3]]), coded[2]]
            else:
                levels[term] = None
        return ColumnCoding(levels)
    if coefficients is not None and np.size(coefficients):
        raise InputError(
            "This fit's covariates have no names to look up. Fit it with a DataFrame of covariates."
        )
    return ColumnCoding()


def _feature_columns(
    dataset: Dataset, variables: Variables, names: pd.Index | None, count: int
) -> np.ndarray:
    if names is not None and has_names(dataset.features):
        return positions_of(names, dataset.features, dataset.source)
    columns = np.flatnonzero(~dataset.features.isin(variables.taken))
    if len(columns) != count:
        raise InputError(
            f"{dataset.source} has {len(columns):,} features, but the fit has {count:,}. "
            "Without names on both sides they are matched by position."
        )
    if names is not None or has_names(dataset.features):
        unnamed = "The fit" if names is None else dataset.source
        warn(f"{unnamed} does not name its features, so they are matched by position.")
    return columns
