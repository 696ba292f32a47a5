"""`fit`: from labelled data, through the engine, to a result."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from structdca.engine.designs import on_host
from structdca.engine.estimate import (
    Data,
    Estimate,
    FitOptions,
    estimate,
    estimate_from_float32,
    stack_data,
    stack_settings,
)
from structdca.engine.model import Cox, DCPrior, Likelihood, Multinomial
from structdca.errors import ConvergenceWarning, InputError, warn
from structdca.inputs.annotated import look_up
from structdca.inputs.designs import as_design, is_iterative, read_backend, wants_float32
from structdca.inputs.matrix import LabelledMatrix, as_numbers, place, read_matrix
from structdca.inputs.options import flag, read_options
from structdca.inputs.outcomes import (
    Outcome,
    read_class_offset,
    read_outcome,
    read_successes,
    read_trials,
    refuse_lone_classes,
)
from structdca.inputs.rows import read_covariates, read_offset, read_weights, refuse_dependent
from structdca.inputs.survival import read_strata, read_survival, refuse_uninformed
from structdca.labels import Features, is_a, refuse_repeats
from structdca.progress import Report, reporting
from structdca.results.fit import Fit
from structdca.results.multinomial import fit_class

if TYPE_CHECKING:
    from structdca._types import Matrix, Vector
    from structdca.constraints import BoundStructure, Structure
    from structdca.inputs.datasets import Dataset


def fit(
    X: Matrix | Dataset,
    y: Matrix | Vector | str,
    structure: Structure | Mapping[Any, Iterable[Hashable]] | Sequence[Structure] | None = None,
    *,
    family: str | Likelihood = "gaussian",
    prior: str | DCPrior = "auto",
    solver: str = "auto",
    bounds: tuple[float, float] | None = None,
    a0: float | None = None,
    b0: float | None = None,
    standardize: bool = True,
    intercept: bool = True,
    covariates: Matrix | Vector | str | None = None,
    weights: Vector | float | str | None = None,
    offset: Matrix | Vector | float | str | None = None,
    noise_variance: float | None = None,
    init: Fit | Vector | float | str | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    backend: str = "auto",
    form: str = "auto",
    products: str = "float64",
    progress: bool | Report | None = None,
    frequency_weights: bool = False,
    explore_every: int | None = None,
    feature_names: Vector | None = None,
    trials: Vector | int | str | None = None,
    strata: Vector | str | None = None,
) -> Fit:
    """Select features by maximising the marginal likelihood over their precisions.

    Parameters
    ----------
    X : array, sparse matrix, DataFrame, DataArray, AnnData or Dataset
        A row for each sample. A Dask array, a Zarr store, a SciPy LinearOperator, or a CuPy array or sparse
        matrix is used where it lies. With an AnnData or a `Dataset`, each argument that has a value for each
        row may be the name of an annotation, or a list of names.
    y : array, Series, DataFrame or DataArray
        The response: numbers, counts or class labels, as the family needs. For the Cox family, two columns of
        times and events, or scikit-survival's structured array. Labelled rows are matched to X's by label.
    structure : Structure, optional
        `Groups`, `Overlap`, `Monotone`, `PartialOrder`, `GridOrder`, or several joined by `&`.
        A dict of sets stands for its `Overlap`.
    family : str or Likelihood
        "gaussian", "binomial", "multinomial", "poisson", "negative_binomial", "cox", or a family of your own.
    prior : {"auto", "sparse", "flat"} or DCPrior
        "flat" is the paper's. "auto" is flat under an order or a reference solver, and otherwise sparse.
    solver : {"auto", "dca", "dca-euclidean", "em", "pgd"}
        All but the first are reference solvers.
    bounds : (float, float), optional
        The box (a, b) on the precisions. The flat prior takes (1e-4, 1e4), and the sparse prior learns b.
    a0, b0 : float, optional
        The inverse-gamma prior on a Gaussian noise variance: 1 under the flat prior, and otherwise 0.01.
    standardize : bool
        Scale the columns, and a Gaussian y, to unit variance. Results are in your units either way.
    intercept : bool
        Fit an intercept, with no shrinkage. In a Cox fit there is always one, and it only centres the risks.
    covariates : array or DataFrame, optional
        Terms that are always in the model, with no shrinkage.
    weights : array or float, optional
        A Gaussian row i has the noise variance σ²/weights[i]. Otherwise a weight multiplies a log-likelihood.
    offset : array or float, optional
        A known part of the linear predictor. The multinomial family takes a column for each class.
    noise_variance : float, optional
        σ², if it is known.
    init : array, float, Fit or "marginal", optional
        Precisions to start from, an earlier fit, or the paper's warm start.
    tol : float, optional
        The gain in the objective that is too small to pursue. For a reference solver, the relative change.
    max_iter : int, optional
        The most iterations to take.
    backend : {"auto", "numpy", "cupy"}
        Where the large products run. "cupy" is a GPU, and "auto" is where X already is.
    form : {"auto", "direct", "cg"}
        "direct" factors a square matrix of X's shorter side. "cg" uses conjugate gradients, and estimates the
        figures named in `Fit.estimated`. "auto" is direct unless that would not fit or be far slower.
    products : {"float64", "float32"}
        "float32" searches with single-precision products of a dense X, and finishes in float64.
    progress : bool or callable, optional
        A function is called with (iteration, objective). By default, long fits show at a terminal.
    frequency_weights : bool
        Row i stands for weights[i] identical rows.
    explore_every : int, optional
        For a reference solver, try the paper's boundary exploration at this interval.
    feature_names : sequence, optional
        Labels for the columns of an array or a sparse matrix.
    trials : array or int, optional
        For the binomial family, each row's count of trials. y is then its count of successes.
    strata : array, optional
        For the Cox family, a label for each row. Each stratum has a baseline hazard of its own.

    Returns
    -------
    Fit
        The coefficients, the selection and their uncertainty, labelled as the input was.

    Raises
    ------
    InputError
        If the data or an option cannot be used. The message names the cause.
    TooLargeError
        If the fit would need more memory than there is.

    Warns
    -----
    ConvergenceWarning
        If the solver stops short.
    StructDCAWarning
        If y does not suit the family, as when Poisson counts are overdispersed.

    Examples
    --------
    >>> random = np.random.default_rng(1)
    >>> X = random.normal(size=(100, 500))
    >>> y = 3 * X[:, 7] - 2 * X[:, 42] + random.normal(size=100)
    >>> np.flatnonzero(fit(X, y).selected).tolist()
    [7, 42]
    >>> np.flatnonzero(fit(X, y > 0, family="binomial").selected).tolist()
    [7, 42]
    """
    y, covariates, weights, offset, strata, trials = look_up(
        X, y=y, covariates=covariates, weights=weights, offset=offset, strata=strata, trials=trials
    )
    # X comes first, since a structure and a start are matched to its labels.
    dimensions = getattr(y, "dims", ()) if is_a(y, "xarray", "DataArray") else ()
    matrix = read_features(X, dimensions[0] if dimensions else None, feature_names)
    bound = bind(structure, matrix.features)
    options = read_options(
        bound,
        family=family,
        prior=prior,
        solver=solver,
        bounds=bounds,
        a0=a0,
        b0=b0,
        standardize=standardize,
        noise_variance=noise_variance,
        tol=tol,
        max_iter=max_iter,
        explore_every=explore_every,
    )
    options = with_start(options, init, matrix.features, bound)
    setup = Setup(
        matrix,
        bound,
        options.family,
        intercept=intercept,
        covariates=covariates,
        weights=weights,
        frequency_weights=frequency_weights,
        offset=offset,
        backend=backend,
        form=form,
        products=products,
        trials=trials,
        strata=strata,
    )
    outcome = setup.read_outcome(y, options)
    with reporting(progress) as report:
        options = replace(options, settings=replace(options.settings, report=report))
        result = setup.estimate(*pose(setup.data, outcome, options))
    warn_unless_converged(result)
    return setup.result(result, outcome.classes)


class Setup:
    """All of a regression but its response, checked. Several responses can share it."""

    def __init__(
        self,
        matrix: LabelledMatrix,
        structure: BoundStructure | None,
        family: str = "gaussian",
        *,
        intercept: bool = True,
        covariates: Any = None,
        weights: Any = None,
        frequency_weights: bool = False,
        offset: Any = None,
        backend: str = "auto",
        form: str = "auto",
        products: str = "float64",
        trials: Any = None,
        strata: Any = None,
    ) -> None:
        for name, value, owner in (("trials", trials, "binomial"), ("strata", strata, "cox")):
            if value is not None and family != owner:
                raise InputError(f'{name}= belongs to family="{owner}", and the family here is "{family}".')
        self.matrix, self.structure, self.offset = matrix, structure, offset
        # A baseline hazard takes up any level, so a Cox fit is always centred.
        samples, intercept = matrix.samples, flag(intercept, "intercept") or family == "cox"
        row_weights = read_weights(weights, samples)
        self.frequencies = flag(frequency_weights, "frequency_weights")
        self.copies = row_weights if self.frequencies else (row_weights > 0).astype(float)
        self.trials = None if trials is None else read_trials(trials, samples)
        if self.trials is not None:
            row_weights, self.copies = row_weights * self.trials, self.copies * self.trials
        self.strata, self.stratum_labels = np.zeros(samples.count, int), None
        if strata is not None:
            self.strata, self.stratum_labels = read_strata(strata, samples)
        n_samples = float(self.copies.sum())
        fixed, self.covariates = read_covariates(covariates, samples, intercept)
        if min(n_samples, samples.count) <= fixed.shape[1]:
            raise InputError(
                f"X has {min(n_samples, samples.count):g} sample(s), and the intercept and covariates take "
                f"up {fixed.shape[1]}. At least one more is needed."
            )
        refuse_dependent(fixed, row_weights, self.covariates)
        # An offset by class is read with the classes.
        offsets = read_offset(None if family == "multinomial" else offset, samples)
        home = read_backend(backend, matrix.values)
        iterative = is_iterative(matrix.values, form, home)
        design = as_design(matrix.values, home, iterative)
        if products == "float32" and family == "multinomial":
            raise InputError('The multinomial family needs products="float64".')
        self.estimate = estimate_from_float32 if wants_float32(products, design, iterative) else estimate
        self.data = Data(design, np.empty(0), fixed, intercept, row_weights, offsets, n_samples, iterative)

    def read_outcome(self, y: Any, options: FitOptions) -> Outcome:
        (rows, columns), samples, used = self.data.design.shape, self.matrix.samples, self.data.weights > 0
        if y is None:
            raise InputError("y is None: a fit needs a response.")
        if rows != columns and getattr(y, "shape", ())[:1] == (columns,):
            raise InputError(
                f"y has {columns:,} rows, but X has {rows:,}. X has {columns:,} columns: "
                "if those are the samples, transpose it."
            )
        if self.trials is not None:
            return read_successes(y, self.trials, samples, used)
        if options.family == "cox":
            time, event = read_survival(y, samples, used)
            refuse_uninformed(time, event, self.strata, used, self.data.fixed[:, 1:], self.covariates.names)
            return Outcome(event, Cox(time, self.strata, self.stratum_labels, self.frequencies))
        outcome = read_outcome(y, samples, options.likelihood or options.family, used)
        if isinstance(outcome.likelihood, Multinomial) and outcome.classes:
            refuse_lone_classes(outcome, self.copies)
            scores = read_class_offset(self.offset, samples, outcome.classes)
            return replace(outcome, offset=(scores @ outcome.likelihood.contrasts.T).ravel())
        return outcome

    def result(self, found: Estimate, classes: list[Any] | None) -> Fit:
        features, samples, kind = self.matrix.features, self.matrix.samples, fit_class(found.family)
        return kind(
            found, features, samples, self.covariates, self.structure, classes, self.offset is not None
        )


def pose(data: Data, outcome: Outcome, options: FitOptions) -> tuple[Data, FitOptions]:
    """What the engine is to solve for one response."""
    data, options = replace(data, response=outcome.values), replace(options, likelihood=outcome.likelihood)
    if outcome.likelihood is None or outcome.offset is None:
        return data, options
    width = outcome.likelihood.width
    settings = stack_settings(options.settings, data.design.shape[1], width)
    return stack_data(replace(data, offset=outcome.offset), width), replace(options, settings=settings)


def read_features(X: Any, sample_dimension: Hashable | None, names: Any) -> LabelledMatrix:
    matrix = read_matrix(X, "X", sample_dimension, keep_on_device=True)
    if not (matrix.samples.count and matrix.features.count):
        raise InputError(
            f"X is empty: it has {matrix.samples.count} rows and {matrix.features.count} columns."
        )
    if names is None:
        return matrix
    import pandas as pd

    names = pd.Index(names)
    if len(names) != matrix.features.count:
        raise InputError(
            f"feature_names has {len(names):,} names, but X has {matrix.features.count:,} columns."
        )
    refuse_repeats(names, "feature_names")
    return replace(matrix, features=Features(len(names), names))


def bind(structure: Any, features: Features) -> BoundStructure | None:
    if structure is None:
        return None
    from structdca.constraints import as_structure

    return as_structure(structure).bind(features)


def with_start(
    options: FitOptions, init: Any, features: Features, structure: BoundStructure | None
) -> FitOptions:
    if init is None:
        return options
    if isinstance(init, str):
        if init != "marginal":
            raise InputError(f'init= must be precisions, a Fit or "marginal", not {init!r}.')
        return replace(options, marginal_start=True)
    set_variances = None
    if isinstance(init, Fit):
        if structure and init.structure and list(structure.set_names) == list(init.structure.set_names):
            set_variances = init.estimate.solution.set_variances
        init = init.precision
    values = np.full(features.count, init) if np.isscalar(init) else features.align(on_host(init), "init")
    precisions = as_numbers(values, "init", lambda column: f"for the feature {place(features.names, column)}")
    if (precisions <= 0).any():
        raise InputError(
            f"init is not above 0 for the feature {place(features.names, int(np.argmin(precisions)))}."
        )
    settings = replace(
        options.settings, start=1 / precisions.astype(float), start_set_variances=set_variances
    )
    return replace(options, settings=settings)


def warn_unless_converged(result: Estimate) -> None:
    solution = result.solution
    if not solution.converged:
        remedy = "" if result.solver == "auto" else ', or use solver="auto"'
        warn(
            f"The fit stopped after {len(solution.history) - 1:,} iterations without converging: "
            f"one more step could still lower the loss by {solution.remaining_gain:.3g}. "
            f"Raise max_iter= or tol={remedy}.",
            ConvergenceWarning,
        )
