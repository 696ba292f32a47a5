"""Catalogs that are nested documents: GeoJSON, QuakeML and ObsPy's Catalog."""

import gc
import io
import json
import re
from collections.abc import Iterable
from typing import Any

from structdca.errors import InputError, require
from structdca.io.catalogs.columns import role_of, without_coordinates
from structdca.io.catalogs.rows import Rows, column_of

_QUAKEML_COLUMNS = (
    "time",
    "longitude",
    "latitude",
    "depth_m",
    "magnitude",
    "magnitude_type",
    "event_id",
    "event_type",
    "place",
)


def parse_json(text: str, source: str) -> Any:
    # The collector would walk the growing document again and again, and it holds no cycles.
    collecting = gc.isenabled()
    gc.disable()
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source} is not valid JSON ({error}). It may have been cut short.") from None
    finally:
        if collecting:
            gc.enable()


def declared_crs(document: dict[str, Any]) -> Any:
    """The CRS that older GeoJSON names in a `crs` member."""
    crs = document.get("crs")
    if isinstance(crs, dict) and isinstance(crs.get("properties"), dict):
        return crs["properties"].get("name") or crs["properties"].get("code")
    return None


def read_json(text: str, source: str) -> Rows:
    document = parse_json(text, source)
    if isinstance(document, list) and document and all(isinstance(item, dict) for item in document):
        if "geometry" not in document[0]:
            return Rows(source, "JSON records", _columns_of(document))
        document = {"features": document}
    if isinstance(document, dict) and document.get("type") == "Feature":
        document = {"features": [document]}
    if not isinstance(document, dict) or not isinstance(document.get("features"), list):
        raise InputError(f"{source} is JSON, but not a catalog: it has no list of GeoJSON features.")
    features = document["features"]
    try:
        shapes = [feature.get("geometry") or {"type": "Point"} for feature in features]
        if other := next((shape["type"] for shape in shapes if shape["type"] != "Point"), None):
            raise InputError(f"{source} holds a {other}, but a catalog's events are points. Is it a fault?")
        points = [shape.get("coordinates") or () for shape in shapes]
        axes = [[point[axis] if len(point) > axis else None for point in points] for axis in range(3)]
        columns = _columns_of([feature.get("properties") or {} for feature in features])
    except (AttributeError, KeyError, TypeError):
        raise InputError(f"{source} is not valid GeoJSON: one of its features is malformed.") from None
    columns, roles = without_coordinates(columns), set(map(role_of, columns))
    for axis, role in enumerate(("longitude", "latitude", "depth")):
        if axis < 2 or role not in roles:
            columns[role] = column_of(axes[axis])
    if "event_id" not in roles and any("id" in feature for feature in features):
        columns["id"] = column_of([feature.get("id") for feature in features])
    if not features:
        columns.update(time=column_of([]), magnitude=column_of([]))
    return Rows(source, "GeoJSON", columns, utc=True, crs=declared_crs(document))


def _columns_of(records: list[dict[str, Any]]) -> dict[str, Any]:
    names: dict[str, Any] = {}
    for record in records:
        names.update(record)
    return {name: column_of([record.get(name) for record in records]) for name in names}


def read_quakeml(text: str, source: str) -> Rows:
    """Each event's preferred origin and magnitude, or its first where none is preferred."""
    safe = require("defusedxml.ElementTree", "geo")
    events = []
    try:
        parser = safe.iterparse(io.StringIO(text.lstrip()), events=("start", "end"))
        _, root = next(parser)
        if (kind := root.tag.rpartition("}")[2]) != "quakeml":
            raise InputError(
                f"{source} starts with <{kind}>, and is not QuakeML. It may be a web page saved by mistake."
            )
        for step, element in parser:
            if step == "end" and re.fullmatch(r"(\{http://quakeml\.org/[^}]*\})?event", element.tag):
                events.append(_event(element))
                element.clear()
    except require("defusedxml", "geo").DefusedXmlException:
        raise InputError(f"{source} declares XML entities, which are refused. QuakeML needs none.") from None
    except safe.ParseError as error:
        raise InputError(f"{source} is not well-formed XML ({error}). It may have been cut short.") from None
    return _event_rows(events, source, "QuakeML")


def from_obspy(catalog: Iterable[Any]) -> Rows:
    """The same of an ObsPy Catalog, which has QuakeML's structure."""
    events = []
    for event in catalog:
        origin: Any = event.preferred_origin() or next(iter(event.origins), {})
        magnitude: Any = event.preferred_magnitude() or next(iter(event.magnitudes), {})
        place = [origin.get(name) for name in ("longitude", "latitude", "depth")]
        events.append(
            [
                None if origin.get("time") is None else origin.time.datetime,
                *(None if value is None else float(value) for value in (*place, magnitude.get("mag"))),
                magnitude.get("magnitude_type"),
                event.resource_id and str(event.resource_id),
                event.event_type,
                next((description.text for description in event.event_descriptions), None),
            ]
        )
    return _event_rows(events, "The catalog", "ObsPy Catalog")


def _event_rows(events: list[list[Any]], source: str, kind: str) -> Rows:
    columns = {name: column_of([event[i] for event in events]) for i, name in enumerate(_QUAKEML_COLUMNS)}
    return Rows(source, kind, columns, utc=True)


def _event(event: Any) -> list[str | None]:
    space = event.tag.removesuffix("event")

    def text(element: Any, *path: str) -> str | None:
        for tag in path:
            element = None if element is None else element.find(space + tag)
        return None if element is None else (element.text or "").strip()

    def preferred(kind: str) -> Any:
        wanted, candidates = text(event, f"preferred{kind.title()}ID"), event.findall(space + kind)
        first = candidates[0] if candidates else None
        return next((one for one in candidates if one.get("publicID", "").strip() == wanted), first)

    origin, magnitude = preferred("origin"), preferred("magnitude")
    return [
        *(text(origin, tag, "value") for tag in ("time", "longitude", "latitude", "depth")),
        text(magnitude, "mag", "value"),
        text(magnitude, "type"),
        event.get("publicID"),
        text(event, "type"),
        text(event, "description", "text"),
    ]
