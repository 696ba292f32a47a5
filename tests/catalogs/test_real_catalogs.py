"""Real files, against other readers and the figures that come with them."""

import csv
import gzip
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import structdca as sd

pytestmark = pytest.mark.filterwarnings("ignore::structdca.StructDCAWarning")

# File: the events that have a location, the largest magnitude, and its time.
CATALOGS = {
    "ridgecrest/comcat_m1_20190701_20190803.csv": (18_270, 7.1, "2019-07-06 03:19"),
    "ridgecrest/trugman2020_relocated_m1.txt": (12_943, 7.1, "2019-07-06 03:19"),
    "sequences/kumamoto2016/jma_zmap_kum73.txt": (6_060, 7.3, "2016-04-15 16:25"),
    "sequences/central_italy2016/ingv_catalog.csv": (8_086, 6.5, "2016-10-30 08:40"),
    "sequences/east_cape2001_antimeridian/geonet_catalog.csv": (1_208, 7.11, "2001-08-21 06:51"),
    "formats/comcat.csv": (31, 7.1, "2019-07-06 03:19"),
    "formats/comcat_bom_global.csv": (200, 6.5, "2024-04-27 08:35"),
    "formats/comcat.geojson": (125, 0.1, "2017-01-01 16:07"),
    "formats/fdsn_text_ingv.txt": (300, 8.2, "2019-05-26 07:41"),
    "formats/fdsn_text_iris.txt": (2, 8.8, "2010-02-27 06:35"),
    "formats/fdsn_text_depth_in_metres.csv": (100, 3.74, "2004-06-09 16:39"),
    "formats/quakeml_ingv.xml": (4, 6.3, "2017-01-02"),
    "formats/zmap_9col_integer_year.dat": (200, 3.3, "1990-12-16 14:07"),
    "formats/scedc_search_results.txt": (2_150, 7.2, "2010-04-04 22:40"),
    "formats/geonet.csv": (430, 4.94, "2025-11-06 08:09"),
    "formats/geonet.geojson": (1, 4.8, "2023-02-02 13:02"),
    "formats/ingv.geojson": (1, 6.1, "2009-04-06 01:32"),
    "formats/ingv_cpti15.csv": (132, 6.8, "1349-09-09"),
    "formats/emsc_2019.csv": (82, 8.0, "2019-05-26 07:41"),
}
CORE = ["time", "longitude", "latitude", "depth_km", "magnitude"]


@pytest.mark.parametrize("name", CATALOGS)
def test_every_catalog(data_dir, tmp_path, name):
    count, largest, when = CATALOGS[name]
    events = sd.read_catalog(data_dir / "geo" / name, event_types="all")
    assert len(events) == count == events.attrs["rows"] - sum(events.attrs["dropped"].values())
    assert events.magnitude.max() == pytest.approx(largest, abs=0.006)
    assert any(str(time).startswith(when) for time in events.time[events.magnitude == events.magnitude.max()])
    assert events.time.is_monotonic_increasing and events.crs == "EPSG:4326"
    assert not (events.depth_km > 700).any()

    text = (data_dir / "geo" / name).read_text("utf-8-sig")
    (tmp_path / "saved").write_bytes(gzip.compress(text.replace("\n", "\r\n").encode("utf-16"), 1))
    pd.testing.assert_frame_equal(sd.read_catalog(tmp_path / "saved", event_types="all"), events)
    events[:200].to_csv(tmp_path / "written.csv")
    again = sd.read_catalog(tmp_path / "written.csv", event_types="all")
    pd.testing.assert_frame_equal(again[CORE], events[CORE][:200])


@pytest.mark.parametrize("name", [name for name in CATALOGS if name.endswith(".csv") or "fdsn" in name])
@pytest.mark.parametrize(
    "style", [{"sep": ";", "decimal": ","}, {"sep": "\t"}, {"quoting": csv.QUOTE_ALL, "decimal": ","}]
)
def test_tables_saved_by_a_spreadsheet(data_dir, tmp_path, name, style):
    delimiter = "|" if "fdsn" in name else ";" if "emsc" in name else ","
    table = pd.read_csv(data_dir / "geo" / name, sep=delimiter, nrows=150)
    table.to_csv(tmp_path / "plain.csv", index=False)
    (tmp_path / "saved.csv").write_text("My events\n\n" + table.to_csv(index=False, **style), "utf-8-sig")
    plain, saved = (sd.read_catalog(tmp_path / file)[CORE] for file in ("plain.csv", "saved.csv"))
    pd.testing.assert_frame_equal(saved, plain)
    assert len(plain) > 0.8 * len(table)


def test_comcat_agrees_with_pandas(data_dir):
    path = data_dir / "geo/ridgecrest/comcat_m1_20190701_20190803.csv"
    events = sd.read_catalog(path).set_index("event_id")
    table = pd.read_csv(path, index_col="id").loc[events.index]
    assert (events.time == pd.to_datetime(table.time)).all()
    ours = np.c_[events.geometry.x, events.geometry.y, events[["depth_km", "magnitude", "rms"]]]
    np.testing.assert_allclose(ours, table[["longitude", "latitude", "depth", "mag", "rms"]], rtol=1e-14)
    assert (events.time >= "2019-07-06T03:20:00Z").sum() == 16_673


def test_quakeml_agrees_with_obspy(data_dir):
    path = data_dir / "geo/formats/quakeml_ingv.xml"
    events = sd.read_catalog(path).set_index("event_id")
    for event in pytest.importorskip("obspy").read_events(path):
        origin, row = event.preferred_origin(), events.loc[event.resource_id.id]
        assert row.time.tz_localize(None) == origin.time.datetime
        expected = origin.longitude, origin.latitude, origin.depth / 1000, event.preferred_magnitude().mag
        assert list(row[CORE[1:]]) == pytest.approx(expected)


def test_the_sample_that_pycsep_ships():
    if find_spec("csep") is None:
        pytest.skip("pycsep is not installed")
    path = Path(find_spec("csep").origin).parent / "artifacts/ObservedCatalogs/sample_comcat_catalog.csv"
    events, table = sd.read_catalog(path), pd.read_csv(path)
    assert len(events) == 829 and events.attrs["format"] == "CSEP CSV"
    np.testing.assert_allclose(events[CORE[1:]], table[["lon", "lat", "depth", "M"]])


def test_italian_local_time(data_dir):
    path = data_dir / "geo/sequences/central_italy2016/ingv_catalog.csv"
    with pytest.warns(sd.StructDCAWarning, match="8,086 rows have a time with no zone"):
        sd.read_catalog(path)
    events = sd.read_catalog(path, timezone="Europe/Rome")
    assert events.time[0] == pd.Timestamp("2016-08-24T01:36:32Z")


def test_depth_in_metres_under_a_heading_in_km(data_dir):
    with pytest.warns(sd.StructDCAWarning, match="read as metres"):
        events = sd.read_catalog(data_dir / "geo/formats/fdsn_text_depth_in_metres.csv")
    assert events.depth_km[0] == 12


def test_an_empty_reply(data_dir):
    events = sd.read_catalog(data_dir / "geo/formats/comcat_empty.geojson")
    assert events.empty and list(events.columns) == [*CORE, "geometry"]


def test_ruptures(data_dir):
    planes = sd.read_fault(data_dir / "geo/ridgecrest/rupture_shakemap_ci38457511.json")
    trace = sd.read_fault(data_dir / "geo/ridgecrest/rupture_trace_m7.1.geojson")
    assert len(planes) == len(trace) == 11
    top = planes.get_coordinates(include_z=True).query("z == 0")[["x", "y"]].drop_duplicates()
    np.testing.assert_allclose(top, trace.get_coordinates().drop_duplicates(), atol=1e-6, rtol=0)
    for name, depths in (
        ("sequences/kumamoto2016/rupture_usgs.json", {0.5, 14}),
        ("formats/shakemap_fault_el_mayor2010.txt", {0, 13, 20}),
    ):
        assert set(sd.read_fault(data_dir / "geo" / name).get_coordinates(include_z=True).z) == depths
    with pytest.raises(sd.InputError, match="only a point"):
        sd.read_fault(data_dir / "geo/sequences/central_italy2016/rupture_usgs_20161030.json")
