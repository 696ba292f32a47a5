"""`fit_slices`: `fit_grid` on each time slice of a stack of grids."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

import xarray as xr

from structdca.constraints import BoundStructure, Structure, as_structure
from structdca.engine.designs import compute
from structdca.errors import InputError, listing
from structdca.fitting import warn_unless_converged
from structdca.inputs.options import flag
from structdca.labels import Features, refuse_repeats
from structdca.many import Fits, cluster_threads, naming
from structdca.progress import Report, reporting
from structdca.results.fit import Fit
from structdca.runtime.threads import in_threads
from structdca.spatial.grid_fit import fit_grid, warn_about_noise

if TYPE_CHECKING:
    from structdca._keywords import SliceKeywords
    from structdca._types import Matrix, Vector

# Under this many cells, a fit is mostly Python, and threads would only wait for each other.
_THREADED_CELLS = 20_000


class _BoundOnce(Structure):
    """Slices with the same cells observed share one binding, which holds the order's sort."""

    def __init__(self, structure: Any) -> None:
        self._structure = as_structure(structure)
        self._known: dict[bytes, BoundStructure] = {}

    def _bind(self, features: Features) -> BoundStructure:
        assert features.grid is not None
        observed = features.grid.to_numpy().tobytes()
        if observed not in self._known:
            self._known[observed] = self._structure.bind(features)
        return self._known[observed]


def fit_slices(
    data: xr.DataArray,
    structure: Structure | Sequence[Structure] | None = None,
    *,
    dim: Hashable = "time",
    parallel: bool = True,
    offset: float | Matrix | Vector | None = None,
    progress: bool | Report | None = None,
    **options: Unpack[SliceKeywords],
) -> Fits:
    """Fit each slice of a stack of grids on its own, as `fit_grid` would.

    Parameters
    ----------
    data : DataArray
        The stack. Chunked data is read a slice at a time.
    structure : Structure, optional
        The structure of one slice, which all of them share.
    dim : str, default "time"
        The dimension along which to slice.
    parallel : bool, default True
        Send the slices to a `dask.distributed` client if there is one, and otherwise to this machine's cores.
    offset : float, DataArray or array, optional
        As in `fit_grid`. A DataArray may vary along `dim`.
    progress : bool or callable, optional
        As in `fit_grid`, but counting finished slices.
    **options
        The other arguments of `fit_grid`.

    Returns
    -------
    Fits
        A fit for each label along `dim`. Its `coef`, `selected` and the like are stacked along `dim`.

    Raises
    ------
    InputError
        If the data lacks `dim` or repeats a label along it, or a slice cannot be fitted. The slice is named.

    Examples
    --------
    >>> data = xr.DataArray([[9.0, 0.5, 0.1], [0.2, -7.0, 0.3]], {"time": [2019, 2020], "x": [0, 1, 2]})
    >>> fit_slices(data, noise_variance=1).selected.values
    array([[ True, False, False],
           [False,  True, False]])
    """
    if not isinstance(data, xr.DataArray):
        raise InputError(f"The data must be a DataArray with named dimensions, not a {type(data).__name__}.")
    if dim not in data.dims or data.ndim < 2 or not data.sizes[dim]:
        raise InputError(
            f"The data needs slices along dim={dim!r} and at least one more dimension. "
            f"It has {listing(data.dims)}, with the shape {data.shape}."
        )
    labels = data.get_index(dim)
    refuse_repeats(labels, f"The data, along {dim!r},")
    offsets = [offset] * len(labels)
    if isinstance(offset, xr.DataArray) and dim in offset.dims:
        order = Features(len(labels), data.indexes.get(dim)).align(
            offset[dim].copy(data=range(offset.sizes[dim])), f"offset=, along {dim!r},"
        )
        offsets = [offset.isel({dim: index}, drop=True) for index in order]
    slices = [(label, data.isel({dim: i}, drop=True), offsets[i]) for i, label in enumerate(labels)]
    job = partial(_fit_slice, None if structure is None else _BoundOnce(structure), options)
    parallel, fits = flag(parallel, "parallel"), {}

    with reporting(progress) as report:

        def fit_here(parts: tuple[Hashable, xr.DataArray, Any]) -> None:
            fits[parts[0]] = job(*parts)
            report(len(fits), fits[parts[0]].loss)

        # The first slice shows any mistake in the options, and binds the structure for the rest.
        fit_here(slices[0])
        if parallel and cluster_threads():
            from dask import delayed

            task = delayed(job, traverse=False)
            for label, fit in zip(labels[1:], compute([task(*parts) for parts in slices[1:]]), strict=True):
                fits[label] = fit
                # A worker's warnings go to its own log.
                warn_unless_converged(fit.estimate)
                warn_about_noise(fit.estimate)
                report(len(fits), fit.loss)
        else:
            in_threads(fit_here, slices[1:], worthwhile=parallel and slices[0][1].size >= _THREADED_CELLS)
    return Fits({label: fits[label] for label in labels}, dim)


def _fit_slice(
    structure: Any, options: SliceKeywords, label: Hashable, grid: xr.DataArray, offset: Any
) -> Fit:
    with naming("slice", label):
        return fit_grid(grid, structure, offset=offset, progress=False, **options)
