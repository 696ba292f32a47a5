"""Grids, distances and grid fits. Run: python benchmarks/spatial.py [CASE ...]"""

import contextlib
import io
import tempfile
import tracemalloc
import warnings
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import xarray as xr
from harness import data_folder, peak_megabytes, report, run_cases, seconds
from matplotlib import pyplot
from pyproj import Geod

import structdca as sd
from structdca.cli import main

warnings.simplefilter("ignore", sd.StructDCAWarning)
CENTER = (-117.59, 35.77)
ENDS = [(-117.736, 35.908), (-117.371, 35.574)]
START = "2019-07-06T03:20:00Z"


def ridgecrest_files():
    folder = data_folder() / "geo" / "ridgecrest"
    return folder / "comcat_m1_20190701_20190803.csv", folder / "rupture_trace_m7.1.geojson"


def ridgecrest():
    catalog, fault = ridgecrest_files()
    counts = sd.grid_events(catalog, CENTER, radius_km=150, cell_km=5, start=START, observed="region")
    fit = partial(sd.fit_grid, np.log1p(counts), sd.Monotone(sd.distance_to(counts, fault)))
    report("Ridgecrest: cells", counts.count().item())
    report("Ridgecrest: events", counts.sum().item(), detail=f"in {(counts > 0).sum().item()} cells")
    best, history = fit().loss, fit(solver="dca", tol=0, max_iter=12_000).history
    report("Ridgecrest: loss", best)
    report("Ridgecrest: loss of dca after 12,000 iterations", history[-1])
    needed = int(np.argmax(history <= best + 0.01))
    fast, slow = seconds(fit, 51), seconds(partial(fit, solver="dca", tol=0, max_iter=needed), 3)
    detail = f"{1000 * fast:.2f} ms against {slow:.2f} s, {needed:,} iterations"
    report("Ridgecrest: times faster than dca to within 0.01", slow / fast, at_least=100, detail=detail)


def noisy_grid(side):
    """A signal that fades with distance from a fault, under noise, and that distance."""
    offsets = np.linspace(-1, 1, side)
    grid = xr.DataArray(np.zeros((side, side)), {"lat": CENTER[1] + offsets, "lon": CENTER[0] + offsets})
    distance = sd.distance_to(grid, ENDS)
    spread = np.hypot(1, 10 * np.exp(-distance.values / 10))
    return grid.copy(data=np.random.default_rng(0).normal(0, spread)), distance


def fit_with_result(data, distance):
    return sd.fit_grid(data, sd.Monotone(distance)).coef


def million():
    data, distance = noisy_grid(1000)
    fit, sort = (
        seconds(partial(fit_with_result, data, distance), 9),
        seconds(distance.values.ravel().argsort, 9),
    )
    detail = f"{1000 * fit:.0f} ms against {1000 * sort:.0f} ms"
    report("A million cells: time over an argsort of the scores", fit / sort, at_most=10, detail=detail)
    peak = peak_megabytes("import spatial; spatial.fit_with_result(*spatial.noisy_grid(1000))")
    report("A million cells: peak MB of the process, distances included", peak, at_most=500)


def allocated(job):
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth(case, small, large):
    # Taking turns gives both sizes the same share of any other load on the machine.
    times = np.median([(seconds(small, 3), seconds(large, 1, warm_up=False)) for _ in range(7)], axis=0)
    detail = f"{1000 * times[0]:.0f} ms to {1000 * times[1]:.0f} ms"
    report(f"{case}: time", times[1] / times[0], at_most=13, detail=detail)
    report(f"{case}: memory", allocated(large) / allocated(small), at_most=13)


def random_events(count):
    longitude, latitude = np.random.default_rng(0).normal(CENTER, 0.3, (count, 2)).T
    return gpd.GeoDataFrame(geometry=gpd.points_from_xy(longitude, latitude), crs=4326)


def scaling():
    grids = [noisy_grid(316), noisy_grid(1000)]
    growth("fit_grid, 1e5 to 1e6 cells", *(partial(fit_with_result, *grid) for grid in grids))
    sorts = [seconds(distance.values.ravel().argsort, 15) for _, distance in grids]
    report("For comparison, argsort of those cells' scores: time", sorts[1] / sorts[0])
    growth("distance_to, 1e5 to 1e6 cells", *(partial(sd.distance_to, grid[0], ENDS) for grid in grids))
    catalogs = [random_events(100_000), random_events(1_000_000)]
    growth("grid_events, 1e5 to 1e6 events", *(partial(sd.grid_events, each, CENTER) for each in catalogs))
    sizes = [300 / 316, 0.3]
    growth(
        "grid_events, 1e5 to 1e6 cells",
        *(partial(sd.grid_events, catalogs[0], CENTER, 150, km) for km in sizes),
    )


def distances():
    """To a 100 km line, against the least of Geod's distances to points 25 m apart along it."""
    geod, random, worst, largest = Geod(ellps="WGS84"), np.random.default_rng(0), 0.0, 0.0
    for latitude in np.linspace(-89.9, 89.9, 19):
        start = (random.choice([179.9, random.uniform(-180, 180)]), latitude)
        end = geod.fwd(*start, random.uniform(0, 360), 100e3)[:2]
        line = np.array(geod.npts(*start, *end, 4001, initial_idx=0, terminus_idx=0))
        offsets = random.uniform(0, 360, 100), np.geomspace(10, 500e3, 100)
        east, north, _ = geod.fwd(*line[random.integers(len(line), size=100)].T, *offsets)
        sites = xr.DataArray(np.zeros(100), {"lon": ("site", east), "lat": ("site", north)}, "site")
        found = 1000 * sd.distance_to(sites, [start, end]).values
        true = [
            geod.inv(*np.broadcast_to(site, line.shape).T, *line.T)[2].min() for site in np.c_[east, north]
        ]
        worst = max(worst, (np.abs(found - true) / np.maximum(50, 0.005 * np.array(true))).max())
        largest = max(largest, np.abs(found - true).max())
    detail = f"largest error {largest:.1f} m"
    report("Distances: worst error over the allowance of 0.5% or 50 m", worst, at_most=1, detail=detail)


def pipeline():
    """Each step from the files to the map, and the whole command, with the libraries already loaded."""
    catalog, fault_file = ridgecrest_files()
    for cell_km in (5, 0.3):
        with tempfile.TemporaryDirectory() as folder:
            times = _steps(catalog, fault_file, cell_km, Path(folder))
        for step, time in times.items():
            report(f"File to map, {cell_km:g} km cells: {step} (s)", round(time, 3))


def _steps(catalog, fault_file, cell_km, folder):
    times = {}

    def timed(step, job):
        result = job()
        times[step] = seconds(job, 3, warm_up=False)
        return result

    def draw():
        sd.plot_grid_fit(fit, fault, epicenter=CENTER).savefig(folder / "map.png")
        pyplot.close("all")

    def command():
        options = (
            f"--model optimum --radius-km 150 --cell-km {cell_km} --observed region --noise-variance 0.25"
        )
        with contextlib.redirect_stdout(io.StringIO()):
            assert (
                main(
                    ["hazard", str(catalog), "--fault", str(fault_file), "-o", str(folder), *options.split()]
                )
                == 0
            )

    events, fault = timed("read", lambda: (sd.read_catalog(catalog), sd.read_fault(fault_file)))
    counts = timed("grid", lambda: sd.grid_events(events, CENTER, 150, cell_km, START))
    distance = timed("distances", lambda: sd.distance_to(counts, fault))
    fit = timed("fit", lambda: sd.fit_grid(np.log1p(counts), sd.Monotone(distance)))
    timed("write", lambda: [sd.write_raster(fit.coef, folder / name) for name in ("mean.nc", "mean.tif")])
    timed("draw", draw)
    timed("the whole command", command)
    return times


if __name__ == "__main__":
    run_cases(ridgecrest, million, scaling, distances, pipeline)
