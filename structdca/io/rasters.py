"""Read and write rasters, with their coordinates, units and CRS."""

from __future__ import annotations

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from structdca.errors import InputError, listing, require
from structdca.geo.georeference import (
    Georeference,
    as_crs,
    declared_crs,
    locate,
    refuse_large,
    with_crs,
)
from structdca.io.atomic import replacing
from structdca.io.cf import write_netcdf
from structdca.io.esri_grids import is_esri_grid, read_esri_grid
from structdca.io.text import existing_file, first_bytes, refusing

if TYPE_CHECKING:
    from structdca._types import PathLike
    from structdca.geo.kinds import CRSLike

NETCDF_SUFFIXES = (".nc", ".nc4")
GEOTIFF_SUFFIXES = (".tif", ".tiff")

_NETCDF_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
_NETCDF_ERRORS = (OSError, ValueError, TypeError, IndexError, KeyError, RuntimeError)
_TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_CUT_IT = "Cut out the part you need first, with gdal_translate -projwin for example."


def read_raster(
    path: PathLike, variable: str | int | None = None, *, crs: CRSLike | None = None
) -> xr.DataArray:
    """Read one layer of a NetCDF file, a GeoTIFF or an Esri ASCII grid.

    Parameters
    ----------
    path : path
        The format is told from the file's content.
    variable : str or int, optional
        A NetCDF variable, or a band's description or number (from 1). Needed if there are several.
    crs : str, int or pyproj.CRS, optional
        The CRS of a file that states none, such as "EPSG:32611".

    Returns
    -------
    DataArray
        The layer with its CRS, and cell centres as coordinates. Cells with no data are NaN, and packed
        values are scaled.

    Raises
    ------
    InputError
        If the file is damaged, rotated or of another format, or if the layer or the CRS is left open.
    TooLargeError
        If the layer has over 25 million cells.

    Examples
    --------
    >>> import tempfile
    >>> grid = xr.DataArray([[1.0, 2.0], [3.0, np.nan]], {"lat": [41, 40], "lon": [20, 21]})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_raster(grid, f"{folder}/slip.tif")
    ...     print(read_raster(f"{folder}/slip.tif").sel(x=21, y=41).item())
    2.0
    """
    file = existing_file(path).resolve()
    head = first_bytes(file, 64)
    if head[:4] in _NETCDF_ENGINES:
        layer = _read_netcdf(file, _NETCDF_ENGINES[head[:4]], variable)
    elif head[:4] in _TIFF_MARKS:
        layer = _read_bands(file, variable)
    elif is_esri_grid(head):
        _choose([file.stem], variable, file)
        layer = read_esri_grid(file)
    else:
        problem = "is not NetCDF (3 or 4), GeoTIFF or an Esri ASCII grid. Convert it with gdal_translate"
        raise InputError(f"{file.name} {problem if head else 'is empty'}.")
    stated = declared_crs(layer)
    if crs is not None:
        if stated is not None and not stated.equals(as_crs(crs), ignore_axis_order=True):
            raise InputError(f"{file.name} states its CRS, {stated.name!r}, and crs= names another.")
        layer = with_crs(layer, crs)
    remedy = "Give it with crs=, such as 'EPSG:4326' for degrees."
    where = locate(layer, file.name, remedy)
    return layer if declared_crs(layer) is not None else with_crs(layer, where.crs)


def is_raster(file: Path) -> bool:
    head = first_bytes(file, 64)
    return head[:4] in (*_NETCDF_ENGINES, *_TIFF_MARKS) or is_esri_grid(head)


def _choose(names: list[str], variable: str | int | None, file: Path) -> int:
    if variable is None and len(names) == 1:
        return 0
    if str(variable) in names:
        return names.index(str(variable))
    if str(variable).isdecimal() and 1 <= int(str(variable)) <= len(names):
        return int(str(variable)) - 1
    if not names:
        raise InputError(f"{file.name} holds no grid of numbers.")
    problem = "has several layers" if variable is None else f"has no layer {variable!r}"
    raise InputError(f"{file.name} {problem}. Choose with variable= from {listing(names, 12)}.")


def _read_netcdf(file: Path, engine: str, variable: str | int | None) -> xr.DataArray:
    options: dict[str, Any] = {"phony_dims": "sort"} if engine == "h5netcdf" else {}
    with (
        refusing(f"{file.name} is a damaged or unusual NetCDF file", *_NETCDF_ERRORS),
        xr.open_dataset(file, engine=engine, decode_coords="all", decode_timedelta=False, **options) as held,
    ):
        if {"x_range", "y_range", "dimension", "z"} <= set(held.variables):
            raise InputError(f"{file.name} is in GMT 3's grid format. Convert it with gmt grdconvert.")
        mappings = [name for name, each in held.data_vars.items() if each.ndim == 0]
        dataset = held.set_coords(mappings)
        names = [str(name) for name, each in dataset.data_vars.items() if each.ndim > 1]
        layer = dataset[names[_choose(names, variable, file)]]
        refuse_large(layer.size, file.name, _CUT_IT)
        layer = layer.load()
    if layer.dtype.kind not in "fiub":
        raise InputError(f"The variable {layer.name!r} in {file.name} does not hold numbers.")
    mapping = layer.encoding.get("grid_mapping")
    layer = _mask_invalid(layer).drop_encoding()
    for variable_or_axis in (layer, *layer.coords.values()):
        variable_or_axis.attrs.pop("actual_range", None)
    if mapping in layer.coords:
        layer.attrs["grid_mapping"] = mapping
    return layer


def _mask_invalid(layer: xr.DataArray) -> xr.DataArray:
    """Mask what xarray leaves in: cells never written, and those outside the stated valid range."""
    attributes = {name: value for name, value in layer.attrs.items() if not name.startswith("valid_")}
    ends = [layer.attrs.get("valid_min", -np.inf), layer.attrs.get("valid_max", np.inf)]
    limits = np.asarray(layer.attrs.get("valid_range", ends), float).ravel()
    stated = [value for name, value in layer.attrs.items() if name.startswith("valid_")]
    if stated and np.asarray(stated[0]).dtype.kind in "iu":  # Stated in packed units.
        scale = layer.encoding.get("scale_factor", 1)
        limits = np.sort((limits + np.array([-0.5, 0.5])) * scale + layer.encoding.get("add_offset", 0))
    values = layer.to_numpy()
    invalid = (values < limits[0]) | (values > limits[1]) | np.isclose(values, 9.96921e36)
    masked = layer.copy(data=np.where(invalid, np.nan, values)) if invalid.any() else layer
    masked.attrs = attributes
    return masked


def _open_bands(file: Path) -> Any:
    rasterio = require("rasterio", "geo")
    damaged = f"{file.name} is a damaged TIFF file"
    with warnings.catch_warnings(), refusing(damaged, rasterio.errors.RasterioIOError):
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        return rasterio.open(file, driver="GTiff")


def _read_bands(file: Path, variable: str | int | None) -> xr.DataArray:
    with _open_bands(file) as source:
        step = source.transform
        if step.is_identity and source.crs is None:
            raise InputError(f"{file.name} is a plain image: it has no CRS and no map coordinates.")
        if step.b or step.d:
            raise InputError(f"{file.name} is rotated. Warp it to north-up first, with gdalwarp for example.")
        refuse_large(source.width * source.height, file.name, _CUT_IT)
        names = [name or str(number) for number, name in enumerate(source.descriptions, 1)]
        band = _choose(names, variable, file)
        if "complex" in source.dtypes[band]:
            raise InputError(f"{file.name} holds complex numbers. Save their amplitude or phase instead.")
        try:
            cells = source.read(band + 1, masked=True, out_dtype="float64").filled(np.nan)
        except OSError as error:
            raise InputError(f"{file.name} is damaged or cut short: {error.__cause__ or error}") from error
        x = step.c + step.a * (np.arange(source.width) + 0.5)
        y = step.f + step.e * (np.arange(source.height) + 0.5)
        described = {"units": source.units[band], "long_name": source.tags(band + 1).get("long_name")}
        layer = xr.DataArray(
            cells * source.scales[band] + source.offsets[band],
            {"y": ("y", y, {"cell_size": abs(step.e)}), "x": ("x", x, {"cell_size": abs(step.a)})},
            name=source.descriptions[band] or file.stem,
            attrs={name: value for name, value in described.items() if value},
        )
        return with_crs(layer, source.crs.to_wkt()) if source.crs else layer


def write_raster(data: xr.DataArray | xr.Dataset, path: PathLike) -> None:
    """Write a grid, or a Dataset of grids, as NetCDF or GeoTIFF. A failure leaves the old file.

    Parameters
    ----------
    data : DataArray or Dataset
        Has x and y coordinates and a CRS, or longitude and latitude.
    path : path
        A name that ends in .nc gives CF-1.8 NetCDF, which keeps everything. One that ends in .tif gives a
        GeoTIFF, with a named band for each variable and for each step along any further dimension.

    Raises
    ------
    InputError
        If the suffix is another, the grid cannot be placed, or a GeoTIFF's cells are unevenly spaced.

    Examples
    --------
    >>> import tempfile
    >>> grid = xr.DataArray([[1.0, 2.0], [3.0, 4.0]], {"lat": [40, 41], "lon": [20, 21]}, name="slip")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_raster(grid, f"{folder}/slip.nc")
    ...     print(xr.load_dataset(f"{folder}/slip.nc").Conventions)
    CF-1.8
    """
    suffix = Path(path).suffix.lower()
    if suffix not in NETCDF_SUFFIXES + GEOTIFF_SUFFIXES:
        raise InputError(f"Cannot tell the format of {path}: end the name with .nc or .tif.")
    where = locate(data)
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    dataset = dataset.drop_encoding()
    if where.is_rectilinear:
        dataset, where = _in_map_order(dataset, where)
    with replacing(path) as scratch:
        (write_netcdf if suffix in NETCDF_SUFFIXES else _write_geotiff)(dataset, where, scratch)


def _in_map_order(dataset: xr.Dataset, where: Georeference) -> tuple[xr.Dataset, Georeference]:
    """Rows, then columns from west to east, in the CRS's own units: what GDAL takes for granted."""
    x, y = where.x, where.y
    if where.crs.is_geographic:
        x = x.copy(data=np.unwrap(x.to_numpy(), period=360))
    dataset = dataset.assign_coords({x.name: x.variable, y.name: y.variable})
    dataset = dataset.swap_dims({each.dims[0]: each.name for each in (x, y) if each.dims[0] != each.name})
    dataset = dataset.sortby(x.name if dataset.indexes[y.name].is_monotonic_decreasing else [y.name, x.name])
    dataset = with_crs(dataset.transpose(..., y.name, x.name), where.crs)
    return dataset, locate(dataset)


def _write_geotiff(dataset: xr.Dataset, where: Georeference, path: Path) -> None:
    rasterio = require("rasterio", "geo")
    x_edges, y_edges = where.edges()
    for edges in (x_edges, y_edges):
        if np.abs(edges - np.linspace(edges[0], edges[-1], len(edges))).max() > 0.02 * abs(
            edges[1] - edges[0]
        ):
            raise InputError(
                "GeoTIFF needs evenly spaced cells, and these are not. Write NetCDF (.nc) instead."
            )
    plane = (where.y.name, where.x.name)
    bands = []
    for name, layer in dataset.sortby(where.y.name, ascending=False).data_vars.items():
        if set(plane) <= set(layer.dims) and layer.dtype.kind in "fiub":
            for index in np.ndindex(layer.shape[:-2]):
                steps = [
                    f"{dim}={layer.get_index(dim)[at]}" for dim, at in zip(layer.dims, index, strict=False)
                ]
                bands.append((" ".join([str(name), *steps]), layer[index]))
    if not bands:
        raise InputError(
            "No variable has both horizontal dimensions, so there is nothing to put in a GeoTIFF."
        )
    height, width = len(y_edges) - 1, len(x_edges) - 1
    step = rasterio.Affine(
        np.ptp(x_edges) / width, 0, x_edges.min(), 0, -np.ptp(y_edges) / height, y_edges.max()
    )
    profile = {"width": width, "height": height, "count": len(bands), "dtype": "float64", "nodata": np.nan}
    layout = {"compress": "deflate", "zlevel": 1, "interleave": "band", "bigtiff": "if_safer"}
    with rasterio.open(
        path, "w", "GTiff", crs=where.crs.to_wkt(), transform=step, **profile, **layout
    ) as target:
        target.update_tags(
            **{str(name): str(value) for name, value in dataset.attrs.items() if name != "bidx"}
        )
        for number, (name, band) in enumerate(bands, 1):
            target.write(band.to_numpy().astype(float), number)
            target.set_band_description(number, name)
            target.set_band_unit(number, str(band.attrs.get("units", "")))
            target.update_tags(number, long_name=str(band.attrs.get("long_name", name)))
    # GDAL puts a CRS that GeoTIFF cannot express in a second file, which would be left behind.
    sidecar = path.with_name(path.name + ".aux.xml")
    if sidecar.exists():
        sidecar.unlink()
        raise InputError(f"GeoTIFF cannot hold the CRS {where.crs.name!r}. Write NetCDF (.nc) instead.")
