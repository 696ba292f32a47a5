"""Shapefiles, GeoPackages and the other vector files that GDAL reads."""

import warnings
from pathlib import Path
from typing import Any

from structdca.errors import InputError, listing, require, warn
from structdca.io.tables import is_parquet

# GeoPackage, shapefile, zip archive and FlatGeobuf.
_SIGNATURES = (b"SQLite format 3", b"\x00\x00\x27\x0a", b"PK\x03\x04", b"fgb\x03")
_WORKBOOKS = (".xlsx", ".xlsm", ".ods")


def is_layer_file(path: Path) -> bool:
    """Whether a path holds a binary vector format, which is not to be decoded as text."""
    if not path.is_file() or path.suffix.lower() in _WORKBOOKS:
        return False  # looking into a pipe would use up its first bytes
    with path.open("rb") as stream:
        return stream.read(16).startswith(_SIGNATURES) or is_parquet(path)


def read_layer(path: Path, layer: str | int | None, name: str) -> Any:
    """One layer as a GeoDataFrame, or as a DataFrame if it has no geometry."""
    geopandas = require("geopandas", "geo")
    try:
        if path.is_file() and is_parquet(path):
            import pandas as pd
            import pyarrow.parquet as pq

            spatial = b"geo" in (pq.read_schema(path).metadata or {})
            return (geopandas if spatial else pd).read_parquet(path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RuntimeWarning)
            layers = geopandas.list_layers(path.resolve()).dropna()["name"].tolist()
            if layer is None and len(layers) > 1:
                raise InputError(f"{name} has the layers {listing(layers)}. Choose one with layer=.")
            frame = geopandas.read_file(
                path.resolve(), layer=layers[0] if layer is None and layers else layer
            )
    except InputError:
        raise
    # GDAL, GEOS and Arrow each have errors of their own.
    except (RuntimeError, ValueError, OSError, require("shapely.errors", "geo").ShapelyError) as error:
        reason = str(error).split(";")[0]
        raise InputError(f"{name} cannot be read as a file of geometries: {reason}") from error
    for message in dict.fromkeys(str(one.message) for one in caught if one.category is RuntimeWarning):
        warn(f"{name}: {message}")
    return frame
