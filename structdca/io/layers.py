"""Shapefiles, GeoPackages and the other vector files that GDAL reads."""

import shutil
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from structdca.errors import InputError, listing, require, warn
from structdca.io.tables import is_parquet
from structdca.io.text import first_bytes
from structdca.io.workbooks import is_workbook

# GeoPackage, shapefile, zip archive and FlatGeobuf.
_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"PK\x03\x04", b"fgb\x03")


def is_layer_file(path: Path) -> bool:
    """Whether a path holds a binary vector format, which is not to be decoded as text."""
    start = first_bytes(path, 16)
    if start.startswith(b"PK"):
        with path.open("rb") as stream:
            # A zip archive lists its files at its end.
            stream.seek(max(path.stat().st_size - 2**16, 0))
            if is_workbook(start + stream.read()) or path.suffix.lower() == ".ods":
                return False
    return start.startswith(_SIGNATURES) or is_parquet(path)


@contextmanager
def _safe_to_open(path: Path) -> Iterator[Path]:
    """GDAL leaves a .gfs file beside any GML that it opens, so it is given a copy."""
    if b"opengis.net/gml" not in first_bytes(path, 10_000):
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in {path, path.with_suffix(".xsd"), path.with_suffix(".gfs")}:
            if part.is_file():
                shutil.copyfile(part, Path(folder, part.name))
        yield Path(folder, path.name)


def read_layer(path: Path, layer: str | int | None, name: str) -> Any:
    """One layer as a GeoDataFrame, or as a DataFrame if it has no geometry."""
    geopandas, shapely = require("geopandas", "geo"), require("shapely", "geo")
    try:
        if path.is_file() and is_parquet(path):
            import pandas as pd
            import pyarrow.parquet as pq

            spatial = b"geo" in (pq.read_schema(path).metadata or {})
            return (geopandas if spatial else pd).read_parquet(path)
        with warnings.catch_warnings(record=True) as caught, _safe_to_open(path.resolve()) as file:
            warnings.simplefilter("always", RuntimeWarning)
            layers = geopandas.list_layers(file).dropna()["name"].tolist()
            if layer is None and len(layers) > 1:
                raise InputError(f"{name} has the layers {listing(layers)}. Choose one with layer=.")
            frame = geopandas.read_file(file, layer=layers[0] if layer is None and layers else layer)
    except InputError:
        raise
    # GDAL, GEOS and Arrow each have errors of their own.
    except (RuntimeError, IndexError, ValueError, OSError, shapely.errors.ShapelyError) as error:
        reason = str(error).split(";")[0]
        raise InputError(f"{name} cannot be read as a file of geometries: {reason}") from error
    for message in dict.fromkeys(str(one.message) for one in caught if one.category is RuntimeWarning):
        warn(f"{name}: {message}")
    return frame
