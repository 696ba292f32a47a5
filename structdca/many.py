"""`fit_many`: several responses on one X, which share its checks, scaling and factorisation."""

from __future__ import annotations

import inspect
import itertools
import sys
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from structdca.engine.designs import HOST, DenseDesign, compute
from structdca.engine.estimate import Data, Estimate, FitOptions, estimate
from structdca.engine.model import ignore_progress
from structdca.errors import ConvergenceWarning, InputError, listing, quote, warn
from structdca.fitting import Setup, bind, pose, read_features, with_start
from structdca.inputs.annotated import look_up
from structdca.inputs.matrix import as_array, densified, is_sparse
from structdca.inputs.options import flag, read_options
from structdca.inputs.outcomes import Outcome
from structdca.labels import is_a, refuse_repeats
from structdca.progress import Report, reporting
from structdca.results.fit import Fit
from structdca.runtime.threads import can_fork, in_forks, in_threads, one_blas_thread

if TYPE_CHECKING:
    from structdca._keywords import ManyKeywords, PredictKeywords
    from structdca._types import Labelled, Matrix, Vector
    from structdca.constraints import Structure
    from structdca.inputs.datasets import Dataset

# Under this many entries of X, a fit is mostly Python, and threads would only wait for each other.
_THREADED_ENTRIES = 200_000
# Forking takes about as long as a few small fits.
_FORKED_RESPONSES = 16


class Fits(Mapping[Hashable, Fit]):
    """A `Fit` for each response or slice, by its label, as `fit_many` and `fit_slices` return them.

    Attributes
    ----------
    coef, selected : array, DataFrame or DataArray
        As on a `Fit`, with a row for each response.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(60, 30))
    >>> fits = fit_many(X, {"height": X[:, 0] + random.normal(size=60), "noise": random.normal(size=60)})
    >>> list(fits), fits.coef.shape, fits["height"].family
    (['height', 'noise'], (2, 30), 'gaussian')
    """

    def __init__(self, fits: dict[Hashable, Fit], dimension: Hashable) -> None:
        self._fits, self._dimension = fits, dimension

    def __getitem__(self, label: Hashable) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"{len(self):,} structdca fits along {quote(self._dimension)}: {listing(self)}"

    def _stack(self, parts: list[Any], axis: int = 0) -> Any:
        """Tables that have a column for each class gain a level of labels, and the rest gain an axis."""
        if len({np.shape(part) for part in parts}) > 1:
            raise InputError("These fits have different classes. Ask each by itself, as in fits[label].coef.")
        if isinstance(parts[0], np.ndarray):
            return np.stack(parts, axis)
        import pandas as pd

        labels = pd.Index(list(self), name=self._dimension, tupleize_cols=False)
        if isinstance(parts[0], pd.DataFrame):
            return pd.concat(parts, axis=axis, keys=labels)
        if isinstance(parts[0], pd.Series):
            table = pd.DataFrame(np.stack(parts), labels, parts[0].index)
            return table.T if axis else table
        import xarray as xr

        return xr.concat(parts, labels).transpose(*parts[0].dims[:axis], ...)

    @property
    def coef(self) -> Labelled:
        return self._stack([fit.coef for fit in self.values()])

    @property
    def selected(self) -> Labelled:
        return self._stack([fit.selected for fit in self.values()])

    def predict(self, X: Matrix | Dataset, **options: Unpack[PredictKeywords]) -> Labelled:
        """Point predictions of every response.

        Parameters
        ----------
        X : array, sparse matrix, DataFrame or DataArray
            The new rows.
        **options
            Those of `Fit.predict`, apart from `interval`.

        Returns
        -------
        array, DataFrame or DataArray
            A row for each row of X, and a column for each response. Any classes come last.

        Raises
        ------
        InputError
            If X does not match the fitted features, or an interval is asked for.
        """
        if options.get("interval") is not None:
            raise InputError("Intervals come one response at a time: use fits[label].predict(X, interval=).")
        return self._stack([fit.predict(X, **options) for fit in self.values()], axis=1)


def fit_many(
    X: Matrix | Dataset,
    Y: Matrix | Mapping[Any, Matrix | Vector] | Sequence[str],
    structure: Structure | Mapping[Any, Iterable[Hashable]] | Sequence[Structure] | None = None,
    *,
    parallel: bool = True,
    init: Fit | Vector | float | str | None = None,
    progress: bool | Report | None = None,
    feature_names: Vector | None = None,
    **options: Unpack[ManyKeywords],
) -> Fits:
    """Fit each column of Y on the same X. Each result is the one that `fit` gives.

    Parameters
    ----------
    X, structure, init, feature_names
        As for `fit`.
    Y : array, DataFrame, DataArray, dict or xarray Dataset
        A column or an entry for each response. For the Cox family, a dict of responses of two columns.
    parallel : bool
        Use a `dask.distributed` client if there is one, and otherwise this machine's cores.
    progress : bool or callable, optional
        As for `fit`, but it counts finished responses.
    **options
        The other arguments of `fit`. They apply to every response.

    Returns
    -------
    Fits
        A mapping from each response's label to its `Fit`.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the response at fault.

    Examples
    --------
    >>> random = np.random.default_rng(0)
    >>> X = random.normal(size=(100, 500))
    >>> Y = 3 * X[:, [7, 42]] + random.normal(size=(100, 2))
    >>> np.argwhere(fit_many(X, Y).selected).tolist()
    [[0, 7], [1, 42]]
    """
    for_model: dict[str, Any] = dict(options)
    for_setup = {name: for_model.pop(name) for name in _keywords(Setup) & set(options)}
    if unknown := sorted(set(for_model) - _keywords(read_options)):
        raise TypeError(f"fit_many() got an unexpected keyword argument {unknown[0]!r}")
    named = [name for name in ("covariates", "weights", "offset", "strata", "trials") if name in for_setup]
    Y, *values = look_up(X, Y=Y, **{name: for_setup[name] for name in named})
    for_setup.update(zip(named, values, strict=True))
    if options.get("family") == "cox" and not isinstance(Y, Mapping):
        raise InputError('With family="cox", Y must be a dict whose responses each have times and events.')
    rows, dimension, columns = _split(Y, X)
    if not columns:
        raise InputError("Y has no responses.")
    matrix = read_features(X, rows, feature_names)
    bound = bind(structure, matrix.features)
    fit_options = with_start(read_options(bound, **for_model), init, matrix.features, bound)
    setup = Setup(matrix, bound, fit_options.family, **for_setup)
    outcomes = {}
    for label, column in columns.items():
        with naming("response", label):
            outcomes[label] = setup.read_outcome(column, fit_options)
    design = setup.data.design
    if fit_options.family != "gaussian" and isinstance(design, DenseDesign):
        purpose = f"A weighted copy of X for each of {len(columns):,} responses"
        design.backend.reserve(8.0 * matrix.values.size * len(columns), purpose, "Fit fewer at a time.")

    in_memory = isinstance(matrix.values, np.ndarray) or is_sparse(matrix.values)
    # A GPU's context survives neither a fork nor a trip to a worker, and nor would float32's warning.
    parallel = (
        flag(parallel, "parallel") and in_memory and design.backend is HOST and setup.estimate is estimate
    )
    with reporting(progress) as report:
        found = _estimates(setup, fit_options, list(outcomes.items()), parallel, report)
    classes = [outcome.classes for outcome in outcomes.values()]
    fits = dict(zip(columns, map(setup.result, found, classes), strict=True))
    if stopped := [label for label, fit in fits.items() if not fit.converged]:
        warn(
            f"The fits of {listing(stopped)} stopped without converging. Raise max_iter= or tol=.",
            ConvergenceWarning,
        )
    return Fits(fits, dimension)


def _keywords(function: Any) -> set[str]:
    parameters = inspect.signature(function).parameters.values()
    return {parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY}


@contextmanager
def naming(kind: str, label: Hashable) -> Iterator[None]:
    """Say which response or slice an InputError is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In the {kind} {quote(label)}: {error}") from error


def _split(Y: Any, X: Any) -> tuple[Hashable | None, Hashable, dict[Hashable, Any]]:
    """The name of the rows' dimension if it has one, that of the responses, and each response by label."""
    if isinstance(Y, Mapping):
        first: Any = next(iter(Y.values()), None)
        rows = first.dims[0] if is_a(first, "xarray", "DataArray") and first.ndim else None
        return rows, "response", dict(Y)
    if is_a(Y, "xarray", "DataArray") and Y.ndim == 2:
        theirs = getattr(X, "dims", ())
        rows, across = Y.dims[::-1] if Y.dims[1] in theirs and Y.dims[0] not in theirs else Y.dims
        labels, Y = Y.get_index(across), Y.compute()
        refuse_repeats(labels, "Y")
        return rows, across, {label: Y.isel({across: j}, drop=True) for j, label in enumerate(labels)}
    Y = Y.to_pandas() if hasattr(Y, "to_pandas") else Y
    if is_a(Y, "pandas", "DataFrame"):
        refuse_repeats(Y.columns, "Y")
        return None, "response", dict(Y.items())
    values = as_array(densified(Y), "Y")
    if values.ndim != 2:
        raise InputError(
            f"Y must have a column for each response, but its shape is {values.shape}. For one, use fit."
        )
    return None, "response", dict(enumerate(values.T))


def cluster_threads() -> int:
    """How many tasks the current `dask.distributed` client can run at once, or 0 without one."""
    distributed = sys.modules.get("distributed")
    try:
        return 0 if distributed is None else max(sum(distributed.default_client().nthreads().values()), 1)
    except ValueError:
        return 0


Responses = list[tuple[Hashable, Outcome]]


def _estimates(
    setup: Setup, fit_options: FitOptions, responses: Responses, parallel: bool, report: Report
) -> list[Estimate]:
    data = setup.data
    count = min(cluster_threads(), len(responses)) if parallel else 0
    if not count:
        # Conjugate gradients keep their latest solves on the design, and use the cores themselves.
        return _fit_batch(
            data, fit_options, responses, parallel and not data.iterative, report, setup.estimate
        )
    from dask import delayed

    edges = np.arange(count + 1) * len(responses) // count
    job = delayed(partial(_fit_remotely, data, fit_options), traverse=False)
    tasks = [job(delayed(responses[edges[i] : edges[i + 1]], traverse=False)) for i in range(count)]
    found = [result for batch in compute(tasks) for result in batch]
    report(len(found), float(found[-1].solution.history[-1]))
    return found


def _fit_batch(
    data: Data,
    fit_options: FitOptions,
    responses: Responses,
    parallel: bool,
    report: Report,
    solve: Any = estimate,
) -> list[Estimate]:
    preparation, counter = fit_options.prepare(data), itertools.count(1)

    def fit_one(labelled: tuple[Hashable, Outcome]) -> Estimate:
        with naming("response", labelled[0]):
            posed, own = pose(data, labelled[1], fit_options)
            result = solve(posed, own, preparation if posed.design is data.design else None)
        if result.problem.design is not preparation.design:
            result.problem.design.shared.clear()
        return result

    def counted(result: Estimate) -> Estimate:
        report(next(counter), float(result.solution.history[-1]))
        return result

    # The first fit makes the factorisation that the rest share.
    first, rest = counted(fit_one(responses[0])), responses[1:]
    entries = data.design.shape[0] * data.design.shape[1]
    if parallel and fit_options.family == "gaussian" and len(rest) >= _FORKED_RESPONSES and can_fork():
        with one_blas_thread():
            bare = in_forks(lambda labelled: _with_design(fit_one(labelled), None), rest)
            return [first, *(counted(_with_design(result, preparation.design)) for result in bare)]
    if parallel and entries >= _THREADED_ENTRIES and len(rest) > 1:
        with one_blas_thread():
            return [first, *in_threads(lambda labelled: counted(fit_one(labelled)), rest)]
    return [first, *(counted(fit_one(labelled)) for labelled in rest)]


def _with_design(result: Estimate, design: Any) -> Estimate:
    return replace(result, problem=replace(result.problem, design=design))


def _fit_remotely(data: Data, fit_options: FitOptions, responses: Responses) -> list[Estimate]:
    found = _fit_batch(data, fit_options, responses, False, ignore_progress)
    # The factorisation need not travel back.
    found[0].problem.design.shared.clear()
    return found
