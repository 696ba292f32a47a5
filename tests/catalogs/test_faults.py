import json

import geopandas
import numpy as np
import pytest
import shapely

import structdca as sd
from structdca.io import faults

ENDS = [(-117.75, 35.9), (-117.25, 35.5)]
LINE = shapely.LineString(ENDS)
PLANE = [[10, 40, 1], [11, 40, 1], [11, 40, 15], [10, 40, 15], [10, 40, 1]]


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "fault.txt").write_text(text, "utf-8")
        return sd.read_fault(tmp_path / "fault.txt", **options)

    return read


def rupture(*rings):
    geometry = {"type": "MultiPolygon", "coordinates": [rings]}
    return json.dumps({"features": [{"properties": {"name": "main"}, "geometry": geometry}]})


@pytest.mark.parametrize(
    "source",
    [
        ENDS,
        np.ravel(ENDS),
        "-117.75,35.9,-117.25,35.5",
        [(242.25, 35.9), (242.75, 35.5)],
        LINE,
        geopandas.GeoSeries([LINE], crs=4326).to_crs(2229),
    ],
)
def test_objects(source):
    fault = sd.read_fault(source)
    assert fault.crs == "EPSG:4326" and fault.geometry[0].equals_exact(LINE, 1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "-117.75 35.9\n-117.25 35.5\n",
        "My fault\n> one\n-117.75, 35.9, 0\n-117.25, 35.5, 0 # the end\n",
        "-117,75;35,9\n-117,25;35,5\n",
        "# lat lon\n35.9 -117.75\n35.5 -117.25\n",
        "Latitude,Longitude\n35.9,-117.75\n35.5,-117.25\n",
        LINE.wkt,
        shapely.to_geojson(LINE),
    ],
)
def test_text(read, text):
    assert list(read(text).geometry) == [LINE]


@pytest.mark.parametrize(
    "text",
    [
        "1 2\n3 4\n>\n5 6\n7 8\n",
        "1 2\n3 4\n\n5 6\n7 8\n",
        "1 2\n3 4\nNaN NaN\n5 6\n7 8\n",
        ">\n1 2\n3 4\n>\n\n5 6\n7 8\n>\n",
        "lon lat\n> a\n1 2\n3 4\n> b\n5 6\n7 8\n",
        "segment,lat,lon\na,2,1\na,4,3\nb,6,5\nb,8,7\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*blank lines are taken")
def test_segments_are_not_joined(read, text):
    assert list(read(text).geometry.to_wkt()) == ["LINESTRING (1 2, 3 4)", "LINESTRING (5 6, 7 8)"]


@pytest.mark.parametrize(
    "suffix", ["shp", "shp.zip", "gpkg", "geojson", "fgb", "kml", "gml", "gmt", "parquet"]
)
def test_gis_files(tmp_path, suffix):
    frame = geopandas.GeoDataFrame({"Name": ["main"]}, geometry=[LINE], crs=4326).to_crs(32611)
    path = tmp_path / f"fault.{suffix}"
    frame.to_parquet(path) if suffix == "parquet" else frame.to_file(path)
    fault = sd.read_fault(path)
    assert fault.geometry[0].equals_exact(LINE, 1e-7) and fault.Name[0] == "main"


def test_no_crs_and_several_layers(tmp_path):
    frame = geopandas.GeoDataFrame(geometry=[LINE], crs=4326).to_crs(32611)
    frame.to_file(tmp_path / "fault.shp")
    (tmp_path / "fault.prj").unlink()
    with pytest.raises(sd.InputError, match="no CRS"):
        sd.read_fault(tmp_path / "fault.shp")
    assert sd.read_fault(tmp_path / "fault.shp", crs=32611).geometry[0].equals_exact(LINE, 1e-8)
    for layer in ("old", "new"):
        frame.to_file(tmp_path / "faults.gpkg", layer=layer)
    with pytest.raises(sd.InputError, match="layer="):
        sd.read_fault(tmp_path / "faults.gpkg")
    assert len(sd.read_fault(tmp_path / "faults.gpkg", layer="new")) == 1


def test_the_rings_of_a_rupture_are_planes_and_not_holes(read):
    rings = PLANE, np.add(PLANE, [2, 0, 0]).tolist()
    text = "\n>\n".join("\n".join(" ".join(map(str, corner)) for corner in ring[:-1]) for ring in rings)
    for fault in (read(rupture(*rings)), read(text)):
        assert [np.array(plane.exterior.coords).tolist() for plane in fault.geometry] == list(rings)


@pytest.mark.parametrize(("scale", "message"), [(1000, "metres"), (-1, "height")])
def test_depths_in_other_conventions(read, scale, message):
    with pytest.warns(sd.StructDCAWarning, match=message):
        fault = read(rupture((np.array(PLANE) * [1, 1, scale]).tolist()))
    assert np.array(fault.geometry[0].exterior.coords).tolist() == PLANE


def test_a_fault_across_the_antimeridian_takes_the_short_way():
    grid = sd.grid_events(
        geopandas.GeoDataFrame(geometry=[shapely.Point(180, -37)], crs=4326),
        center=(180, -37),
        radius_km=20,
        cell_km=5,
    )
    distance = sd.distance_to(grid, sd.read_fault([(179.5, -37), (180.5, -37)]))
    assert abs(distance - abs(grid.y) / 1000).max() < 0.2


def test_points_beside_a_line_are_counted_and_the_input_is_left_alone():
    frame = geopandas.GeoDataFrame(geometry=[shapely.LineString([(200, 1), (201, 2)]), shapely.Point(0, 0)])
    with pytest.warns(sd.StructDCAWarning, match="1 of 2 shapes"):
        assert sd.read_fault(frame).total_bounds[0] == -160
    assert frame.geometry[0].bounds[0] == 200


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ('{"type": "Point", "coordinates": [13, 42, 8]}', "only a point"),
        ("13 42\n13 42\n", "only a point"),
        ('{"features": []}', "no geometry"),
        ('{"type": "LineString", "coordinates": [[13, 42]]}', "malformed"),
        ("35.9 -117.75\n35.5 -117.25\n", "swapped"),
        ("1 2\n3 four\n", "Line 2"),
        ("l17.75 35.95\n117.5 35.7\n117.25 35.5\n", "Line 1"),
        ("1 2 0\n3 4\n", "no depth"),
        ("time,lat,lon,mag\n2020-01-01,1,2,3\n2020-01-02,2,3,4\n", "catalog of events"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "entities"),
        ("<html></html>", "cannot be read"),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(sd.InputError, match=message):
        read(text)


@pytest.mark.parametrize("source", [None, [(1, 2)], [(1, 2), (3, np.nan)], "no/such/file.shp"])
def test_bad_objects(source):
    with pytest.raises(sd.InputError):
        sd.read_fault(source)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(faults, "MAX_FAULT_BYTES", 5)
    with pytest.raises(sd.TooLargeError):
        read(LINE.wkt)
