"""How quickly catalogs are read, against pandas with geopandas, pycsep and ObsPy."""

import tempfile
import warnings
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
from harness import data_folder, peak_megabytes, report, run_cases, seconds

import structdca as sd

warnings.simplefilter("ignore")


def comcat_table(n: int) -> pd.DataFrame:
    """Rows drawn from the Ridgecrest file, all 22 columns, each with a time and an id of its own."""
    real = pd.read_csv(data_folder() / "geo/ridgecrest/comcat_m1_20190701_20190803.csv", dtype=str)
    table = real.sample(n, replace=True, random_state=0)
    times = np.datetime64("2019-08-01", "ms") - np.arange(n) * 61_001
    return table.assign(time=np.char.add(times.astype(str), "Z"), id=[f"ci{i}" for i in range(n)])


def with_pandas(path: Path) -> geopandas.GeoDataFrame:
    """The few lines a user would write for this one format, with no checks."""
    table = pd.read_csv(path)
    table["time"] = pd.to_datetime(table["time"], format="ISO8601")
    table = table.sort_values("time")
    points = geopandas.points_from_xy(table["longitude"], table["latitude"], crs=4326)
    return geopandas.GeoDataFrame(table, geometry=points)


def comcat() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        table = comcat_table(1_000_000)
        table.to_csv(large, index=False)
        table[:100_000].to_csv(small, index=False)
        del table
        short = seconds(lambda: sd.read_catalog(small), 3)
        ours = seconds(lambda: sd.read_catalog(large), 3, warm_up=False)
        theirs = seconds(lambda: with_pandas(large), 3, warm_up=False)
        report("1M ComCat rows: speed-up on pandas", theirs / ours, detail=f"{ours:.2f} s, {theirs:.2f} s")
        report("ten times the rows: time", ours / short, at_most=13)
        code = "import structdca; structdca.read_catalog({!r})"
        less, more = (peak_megabytes(code.format(str(path))) for path in (small, large))
        detail = f"{more:,.0f} MB for a file of {large.stat().st_size / 1e6:,.0f} MB"
        report("ten times the rows: peak memory", more / less, at_most=13, detail=detail)


def formats() -> None:
    import csep
    import obspy

    events = comcat_table(100_000)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "events.csv")
        table = events.assign(time=events["time"].str[:-1], catalog_id=0)
        table = table[["longitude", "latitude", "mag", "time", "depth", "catalog_id", "id"]]
        table.to_csv(
            path, index=False, header=["lon", "lat", "mag", "time_string", "depth", "catalog_id", "event_id"]
        )
        ours, theirs = seconds(lambda: sd.read_catalog(path), 3), seconds(lambda: csep.load_catalog(path), 1)
        report("100,000 CSEP rows: speed-up on pycsep", theirs / ours, detail=f"{ours:.2f} s, {theirs:.2f} s")

        zmap = data_folder() / "geo/sequences/kumamoto2016/jma_zmap_kum73.txt"
        tabbed, quakeml = Path(folder, "events.zmap"), Path(folder, "events.xml")
        np.savetxt(tabbed, np.loadtxt(zmap)[:2000, :10], delimiter="\t")
        obspy.read_events(tabbed, "ZMAP").write(quakeml, "QUAKEML")
        for kind, path in (("ZMAP", tabbed), ("QuakeML", quakeml)):
            ours = seconds(lambda path=path: sd.read_catalog(path), 3)
            theirs = seconds(lambda path=path, kind=kind: obspy.read_events(path, kind.upper()), 1, False)
            report(
                f"2,000 {kind} events: speed-up on ObsPy",
                theirs / ours,
                detail=f"{ours:.2f} s, {theirs:.2f} s",
            )


if __name__ == "__main__":
    run_cases(comcat, formats)
