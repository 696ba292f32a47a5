"""The fault formats that GDAL misreads or does not know: ShakeMap's JSON and text, and lists of vertices."""

import re
import unicodedata
from itertools import pairwise
from typing import Any

import numpy as np

from structdca.errors import InputError, require, warn
from structdca.io.catalogs.columns import match_columns
from structdca.io.catalogs.documents import declared_crs, parse_json
from structdca.io.catalogs.places import read_coordinates
from structdca.io.catalogs.tabular import read_tabular
from structdca.io.coordinates import as_crs
from structdca.io.numbers import is_number_like
from structdca.io.text import refusing
from structdca.io.vertices import shape_of

# A table with a column of WKT, MapInfo's MIF, and DXF.
_FOR_GDAL = r"(?i)(linestring|polygon)\s*z?m?\s*\([\s(]*[-+]?[.\d]+\s+[-+.\d]|^version \d+\s*\n|^0\s+section"


def from_geojson(text: str, name: str) -> Any:
    """GeoJSON with its rings as written, or None for JSON of another kind."""
    geopandas, shapely = require("geopandas", "geo"), require("shapely", "geo")
    document = parse_json(text, name)
    if document.get("type") == "Topology" or "geometryType" in document:
        return None
    if not {"features", "geometry", "geometries", "coordinates"} & set(document):
        raise InputError(f"{name} is JSON, but not GeoJSON: it has no features or geometry.")
    single = document if "geometry" in document else {"geometry": document}
    try:
        features = document.get("features", [single])
        shapes = [
            shapely.geometry.shape(one["geometry"]) if one.get("geometry") else None for one in features
        ]
        properties = [{**(one.get("properties") or {}), "geometry": None} for one in features]
    except (AttributeError, LookupError, TypeError, ValueError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{name} has a malformed geometry: {str(error).strip()}") from None
    crs = declared_crs(document)
    return geopandas.GeoDataFrame(properties, geometry=shapes, crs=as_crs(crs) if crs else None)


def from_text(text: str, name: str) -> Any:
    """Rows of `lon lat [depth]` with `>` between segments, or WKT. None for text of another kind."""
    geopandas, shapely = require("geopandas", "geo"), require("shapely", "geo")
    bare = re.sub(r"(?m)^[ \t]*[#%>].*", "", text).strip()
    if re.match(r"(?i)(multi)?(linestring|polygon|point)\s*z?\s*\([\s(]*[-+.\d]", bare):
        with refusing(f"{name} is not valid WKT", shapely.errors.ShapelyError):
            return geopandas.GeoDataFrame(geometry=[shapely.from_wkt(bare)])
    if "@VGMT" in text[:5000] or re.search(_FOR_GDAL, bare[:5000]):
        return None
    segments: list[list[list[float]]] = [[]]
    latitude_first, gaps = False, set()
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            gaps.add(len(segments[-1]))
        line, *comment = re.split(r"#(?!N/A|[A-Z/0]+[!?])", unicodedata.normalize("NFKC", line), maxsplit=1)
        if comment and not any(segments):
            latitude_first |= bool(re.search(r"(?i)\blat[a-z]*\W+(deg\w*\W+)?lon", comment[0]))
        line = line.replace('"', "").replace("−", "-").strip(" \t,;|")
        cells = _cells(line)
        if line.startswith(">") or (cells and all(cell.lower() == "nan" for cell in cells)):
            segments.append([])
        elif len(cells) in (2, 3) and all(map(is_number_like, cells)):
            try:
                segments[-1].append([float(cell) for cell in cells])
            except ValueError:
                raise InputError(f"Line {number} of {name} has a malformed number: {line[:60]!r}.") from None
        # Only a title may come before the rows, and a first row with a slip in it is not one.
        elif line and (any(segments) or re.search(r"\d[.,]\d\d+\W*$", line)):
            raise InputError(f"Line {number} of {name} is not `longitude latitude [depth]`: {line[:60]!r}.")
        elif re.search(r"(?i)\b(lat|y\b|northing)", line) and re.search(r"(?i)\b(lon|lng|x\b|easting)", line):
            return geopandas.GeoDataFrame(geometry=_from_table(text, name))
    if not any(segments):
        raise InputError(f"{name} has no rows of `longitude latitude [depth]`, nor a header that names them.")
    if len(segments) == 1 and ">" not in text:
        segments = _split_at_gaps(segments[0], gaps, name)
    if latitude_first:
        segments = [[[row[1], row[0], *row[2:]] for row in rows] for rows in segments]
    return geopandas.GeoDataFrame(geometry=[_shape(rows, name) for rows in segments if rows])


def _split_at_gaps(rows: list[list[float]], gaps: set[int], name: str) -> list[list[list[float]]]:
    """Blank lines separate segments as in gnuplot, unless they would leave a vertex on its own."""
    blocks = [rows[start:stop] for start, stop in pairwise(sorted({0, *gaps, len(rows)}))]
    if len(blocks) == 1 or min(map(len, blocks)) == 1:
        return [rows]
    warn(f"{name}: blank lines are taken to separate {len(blocks):,} segments. Mark segments with `>`.")
    return blocks


def _cells(line: str) -> list[str]:
    # Commas are decimal marks only where something else separates the cells.
    spaced = re.split(r"[\s;|]+", line)
    if len(spaced) > 1 and not any(re.search(r"^,|,$|\..*,|,.*[.,]", cell) for cell in spaced):
        return [cell.replace(",", ".") for cell in spaced]
    return re.split(r"[\s;|,]+", line) if line else []


def _from_table(text: str, name: str) -> list[Any]:
    """Vertices under a header, with `>` lines or a column that tells the segments apart."""
    blocks = re.split(r"(?m)^\s*>.*$", text)
    heading = ""
    shapes = []
    for block in blocks:
        if not heading and not re.search(r"(?i)lat|\by\b|northing", block):
            continue
        rows = read_tabular(heading + block, name, {})
        heading = heading or next(
            line + "\n" for line in block.split("\n")[::-1] if re.search(r"(?i)\b(lat|y\b|northing)", line)
        )
        roles = match_columns(list(rows.columns), {}, name)
        if "magnitude" in roles and {"time", "date", "year"} & set(roles):
            raise InputError(f"{name} has times and magnitudes: it is a catalog of events, not a fault.")
        vertices = [*read_coordinates(rows, roles)]
        if "depth" in roles:
            vertices.append(rows.numbers(roles["depth"]))
        points = np.column_stack(vertices)
        breaks = np.isnan(points[:, :2]).all(axis=1)
        starts = breaks.copy()
        for column, values in rows.columns.items():
            if re.fullmatch(r"(?i)(segment|strand|part|fault|section|trace)[ _]?(id|no|name)?|name", column):
                labels = values.to_numpy(zero_copy_only=False)
                starts[1:] |= labels[1:] != labels[:-1]
        segment = np.cumsum(starts)[~breaks]
        parts = np.split(points[~breaks], np.flatnonzero(np.diff(segment)) + 1)
        shapes += [_shape(part.tolist(), name) for part in parts if len(part)]
    return shapes


def _shape(rows: list[list[float]], name: str) -> Any:
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"{name}: some rows of the segment that starts at {rows[0]} have no depth.")
    return shape_of(np.array(rows), name)
