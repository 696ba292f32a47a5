"""`fit_grid`: one coefficient for each cell of a grid."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from structdca.constraints.blocks import BlockOrder
from structdca.engine.estimate import Estimate, estimate_counts, estimate_measurements
from structdca.engine.model import DCPrior
from structdca.engine.posterior import dot
from structdca.errors import InputError, listing, warn
from structdca.fitting import bind, warn_unless_converged, with_start
from structdca.geo.georeference import mapping_attributes, refuse_large
from structdca.inputs.matrix import Samples
from structdca.inputs.options import one_of, read_options
from structdca.labels import Features
from structdca.progress import Report, reporting
from structdca.results.fit import Fit
from structdca.runtime.memory import reserve

if TYPE_CHECKING:
    from collections.abc import Sequence

    from structdca._types import Matrix, Vector
    from structdca.constraints import Structure

_BYTES_PER_CELL = 200  # Room for 25 arrays of float64.


def fit_grid(
    data: Matrix | Vector,
    structure: Structure | Sequence[Structure] | None = None,
    *,
    family: str = "gaussian",
    prior: str | DCPrior = "auto",
    solver: str = "auto",
    noise_variance: float | None = None,
    offset: float | Matrix | Vector | None = None,
    bounds: tuple[float, float] | None = None,
    a0: float | None = None,
    b0: float | None = None,
    init: Fit | str | Matrix | Vector | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    progress: bool | Report | None = None,
) -> Fit:
    """Shrink each cell of a grid towards 0, by an amount that the data and the structure choose.

    This is the paper's spatial model, y = θ + noise, with no scaling and no intercept. Under groups and
    orders the default solver returns its global optimum directly.

    Parameters
    ----------
    data : DataArray or array
        Of any number of dimensions. Cells that are NaN or masked are left out.
    structure : Structure, optional
        Such as `Monotone(distance)`. DataArrays in it are matched to the cells by their coordinates.
    family : {"gaussian", "poisson"}, default "gaussian"
        "poisson" is for counts, with the rate exp(intercept + offset + θ).
    prior : {"auto", "sparse", "flat"} or DCPrior, default "auto"
        "auto" is flat under an order or a reference solver, and otherwise sparse.
    solver : {"auto", "dca", "dca-euclidean", "em", "pgd"}, default "auto"
        All but "auto" are the paper's iterations, for the Gaussian family.
    noise_variance : float, optional
        σ², if it is known. Learned from one value in each cell, it tends to come out low.
    offset : float, DataArray or array, optional
        A known part of the mean, or for counts of the log rate, such as the log of each cell's area.
    bounds : (float, float), optional
        The least and the greatest precision.
    a0, b0 : float, optional
        The inverse-gamma prior on the noise variance.
    init : array, Fit or "marginal", optional
        The precisions to start from, as in `fit`.
    tol : float, optional
        The change in the objective that is too small to pursue.
    max_iter : int, optional
        The most iterations to take.
    progress : bool or callable, optional
        Whether to show progress, or a function of (iteration, objective). None shows long fits at a terminal.

    Returns
    -------
    Fit
        Its `coef` is θ, and `fitted` the mean of each cell. They are grids with the data's coordinates.

    Raises
    ------
    InputError
        If the data is all masked, is infinite, or is not counts under "poisson", or if the structure or
        the offset does not match the cells.
    TooLargeError
        If the grid has over 25 million cells, or the fit would not fit in memory.

    Examples
    --------
    >>> from structdca import Monotone
    >>> data = xr.DataArray([[9.0, -4.0, 0.5], [7.0, np.nan, -0.5]], {"y": [0, 1], "x": [0, 1, 2]})
    >>> fit_grid(data, Monotone(data.x), noise_variance=1).coef.round(2).values
    array([[ 8.86, -3.75,  0.  ],
           [ 6.89,   nan, -0.  ]])
    """
    one_of(family, "family", ("gaussian", "poisson"))
    values, features = _read_cells(data, keep_units=family == "gaussian")
    bound = bind(structure, features)
    options: dict[str, Any] = {"bounds": bounds, "a0": a0, "b0": b0, "tol": tol, "max_iter": max_iter}
    fit_options = read_options(
        bound, family=family, prior=prior, solver=solver, noise_variance=noise_variance, **options
    )
    fit_options = with_start(fit_options, init, features, bound)
    known = _read_offset(offset, features)
    with reporting(progress) as report:
        fit_options = replace(fit_options, settings=replace(fit_options.settings, report=report))
        if family == "poisson":
            _check_counts(values, fit_options.settings.solver)
            result = estimate_counts(values, known, fit_options)
        else:
            built_in = bound is None or bound.constraint is None or isinstance(bound.constraint, BlockOrder)
            result = estimate_measurements(values, known, fit_options, built_in)
    warn_unless_converged(result)
    warn_about_noise(result)
    samples = Samples(features.count, grid=features.grid)
    return Fit(result, features, samples, structure=bound, has_offset=offset is not None)


def _read_cells(data: Any, keep_units: bool) -> tuple[np.ndarray, Features]:
    if isinstance(data, xr.Dataset):
        raise InputError(f"The data is a Dataset. Pass one of its variables: {listing(data.data_vars)}.")
    grid = data if isinstance(data, xr.DataArray) else xr.DataArray(data)
    if grid.ndim == 0 or grid.dtype.kind not in "fiub":
        raise InputError(f"The data must be a grid of numbers, not {grid.dtype} of shape {grid.shape}.")
    refuse_large(grid.size, "The grid", "Coarsen it or cut out a part.")
    reserve(_BYTES_PER_CELL * grid.size, "Fitting this grid", "Coarsen it or cut out a part.")
    cells = grid.to_numpy()
    observed = ~np.isnan(cells)
    for name in ("_FillValue", "missing_value"):  # Left in place by readers that were not asked to mask.
        if name in grid.attrs:
            observed &= ~np.isin(cells, grid.attrs[name])
    values = cells[observed].astype(float, copy=False)
    if len(values) == 0:
        raise InputError("Every cell of the data is masked (NaN), so there is nothing to fit.")
    if not max(values.max(), -values.min()) < 1e30:
        count = np.count_nonzero(np.abs(values) >= 1e30)
        raise InputError(
            f"The data is infinite or beyond ±1e30 in {count:,} cells. Set unobserved cells to NaN, "
            "and take log1p of counts in place of log."
        )
    scale, shift = grid.attrs.get("scale_factor", 1), grid.attrs.get("add_offset", 0)
    if scale != 1 or shift != 0:
        values = values * scale + shift
    mask = grid.copy(deep=False, data=observed)
    mask.attrs = mapping_attributes(grid)
    if keep_units and "units" in grid.attrs:
        mask.attrs["units"] = grid.attrs["units"]
    mask.encoding = {}
    return values, Features.from_grid(mask)


def _read_offset(offset: Any, features: Features) -> np.ndarray:
    try:
        values = (
            offset if np.isscalar(offset) else 0.0 if offset is None else features.align(offset, "offset=")
        )
        values = np.asarray(values, float)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError("offset= must hold numbers.") from error
    if not np.isfinite(values).all():
        raise InputError("offset= is NaN or infinite in a cell that has data. Mask the data there as well.")
    return np.broadcast_to(values, features.count)


def _check_counts(values: np.ndarray, solver: str) -> None:
    if solver != "auto":
        raise InputError('On a grid, family="poisson" needs solver="auto", and a sparse or flat prior.')
    wrong = (values < 0) | (values > 1e12) | (np.abs(values - values.round()) > 1e-6)
    if wrong.any():
        raise InputError(
            f'family="poisson" needs whole numbers from 0 to 1e12, and {wrong.sum():,} cells hold others, '
            f"such as {values[wrong][0]:g}. Pass the counts themselves, untransformed."
        )
    if not values.any():
        raise InputError("The counts are all 0, so there is no rate to fit.")


def warn_about_noise(result: Estimate) -> None:
    """A σ² that the data chose matches the residuals, which have Σ 1/(1 + v) degrees of freedom."""
    problem, statistics = result.problem, result.solution.statistics
    if problem.noise.known is not None:
        return
    variance = 1 / problem.noise.weight(statistics.misfit)
    squares, freedom = dot(statistics.score, statistics.score), statistics.information.sum()
    unsupported = squares < 0.2 * variance * freedom
    zeros = 1 - np.count_nonzero(problem.response) / len(problem.response)
    collapsed = freedom < 0.02 * len(statistics.score) or (
        unsupported and squares < 0.01 * problem.total_squares
    )
    if not collapsed and 0.05 < zeros < 1:
        # Exact zeros can supply the degrees of freedom, while the cells that hold a value are barely shrunk.
        shrinkage = statistics.information[problem.response != 0]
        collapsed = shrinkage.mean() < 0.15 and shrinkage.sum() < freedom / 2
    if collapsed:
        cause = (
            f"{zeros:.0%} of the cells are exactly 0" if zeros > 0.05 else "few cells look like pure noise"
        )
        warn(
            f"The noise estimate collapsed to a variance of {variance:.2g}, so the fit returns the data "
            f"almost unchanged: {cause}. Give noise_variance= if you know it, or fit the counts with "
            'family="poisson".'
        )
    elif unsupported and problem.total_squares:
        warn(
            f"The noise variance, {variance:.2g}, comes from its prior, and is too large for these values. "
            "Give noise_variance= or a smaller b0=, or use smaller units."
        )
