"""The hazard model's forecasts, speed and memory. Run: python benchmarks/hazard.py [CASE ...]"""

import numpy as np
import pandas as pd
import pyproj
from harness import data_folder, peak_megabytes, report, run_cases, seconds
from scipy.linalg import inv

import structdca as sd

RIDGECREST_CENTER = (-117.59, 35.77)
BASELINES = ["raw_counts", "gaussian", "adaptive_kernel"]
FILES = {
    "Ridgecrest": ("ridgecrest/comcat_m1_20190701_20190803.csv", "ridgecrest/rupture_trace_m7.1.geojson"),
    "Kumamoto": ("sequences/kumamoto2016/jma_zmap_kum73.txt", "sequences/kumamoto2016/rupture_usgs.json"),
    "Central Italy": ("sequences/central_italy2016/ingv_catalog.csv", None),
    "East Cape": ("sequences/east_cape2001_antimeridian/geonet_catalog.csv", None),
}


def load(name):
    """The events, and the fault or None for the epicentre."""
    catalog, fault = FILES[name]
    folder = data_folder() / "geo"
    # Central Italy's times are local and state no zone. Only the spans between them matter here.
    return sd.read_catalog(folder / catalog, timezone="UTC"), fault and sd.read_fault(folder / fault)


def gains(name, cutoffs=None, radius_km=75, cell_km=5):
    center = RIDGECREST_CENTER if name == "Ridgecrest" else None
    return sd.backtest(
        *load(name), cutoffs, center=center, radius_km=radius_km, cell_km=cell_km, observed="region"
    )


def lead(case, table, **target):
    means = table[["hazard", *BASELINES]].mean()
    detail = ", ".join(f"{method} {gain:.3f}" for method, gain in means.items())
    report(
        f"{case}: lead over the adaptive kernel",
        means.hazard - means.adaptive_kernel,
        detail=detail,
        **target,
    )


def ridgecrest():
    table = gains("Ridgecrest")
    print(table.drop(columns="time").round(3).to_string())
    report("Ridgecrest: mean gain", table.hazard.mean(), at_least=2.40)
    for cutoff, row in table.iterrows():
        report(
            f"Ridgecrest, {cutoff}: lead over the best baseline",
            row.hazard - row[BASELINES].max(),
            at_least=-0.05,
        )


def sequences():
    for name in ("Kumamoto", "Central Italy", "East Cape"):
        lead(name, gains(name), at_least=0)


def variations():
    """Other cut-offs, radii and cell sizes."""
    choices = {
        "2 h, 3 d, 14 d": {"cutoffs": ["2h", "3d", "14d"]},
        "2 km cells": {"cell_km": 2},
        "150 km": {"radius_km": 150},
        "150 km, 10 km cells": {"radius_km": 150, "cell_km": 10},
    }
    for label, options in choices.items():
        for name in FILES:
            lead(f"{name}, {label}", gains(name, **options))


def migration():
    """Fitted after the largest shock before each mainshock, and scored across the mainshock's rupture."""
    for name in ("Ridgecrest", "Kumamoto", "Central Italy"):
        events, _ = load(name)
        earlier = events[events.time < events.time[events.magnitude.idxmax()]]
        shock = earlier.loc[earlier.magnitude.idxmax()]
        place = (shock.geometry.x, shock.geometry.y)
        options = {"center": place, "radius_km": 75, "cell_km": 5, "observed": "region"}
        table = sd.backtest(events, place, ["6h", "1d"], start=shock.time, **options)
        lead(f"{name}, M{shock.magnitude:.1f} of {shock.time:%Y-%m-%d}", table)


def simulate(seed):
    """A branching (ETAS) sequence of 60 days along a rupture, with all its parameters drawn at random."""
    random = np.random.default_rng(seed)
    decay, tail, branching = random.uniform([1.05, 1.4, 0.6], [1.25, 1.9, 0.95])
    onset, reach = 10 ** random.uniform(-2.3, -1.3), random.uniform(0.2, 0.8)

    def delays(count):
        within_year = 1 - (1 + 365 / onset) ** (1 - decay)
        return onset * ((1 - within_year * random.random(count)) ** (1 / (1 - decay)) - 1)

    def jumps(widths):
        lengths = widths * np.sqrt(random.random(len(widths)) ** (1 / (1 - tail)) - 1)
        return lengths * np.exp(2j * np.pi * random.random(len(widths)))

    # Positions are complex numbers, in km from the epicentre.
    ends = (np.array([0, 1]) - random.uniform(0.1, 0.9)) * random.uniform(20, 70)
    ends = ends * np.exp(1j * random.uniform(0, np.pi))
    direct = int(10 ** random.uniform(1.7, 3.6))
    along = (random.choice(10, direct, p=random.dirichlet(np.full(10, 1.5))) + random.random(direct)) / 10
    places = ends[0] + along * (ends[1] - ends[0]) + jumps(np.full(direct, random.uniform(1.5, 5)))
    background = random.poisson(0.02 * direct)
    places = np.append(places, random.uniform(-100, 100, (background, 2)) @ [1, 1j])
    days = np.append(delays(direct), random.uniform(0, 60, background))
    generations = []
    while len(days):
        places, days = places[days < 60], days[days < 60]
        generations.append((places, days))
        magnitudes = -np.log10(1 - (1 - 1e-4) * random.random(len(days)))  # Above the least, up to 4 more.
        parents = np.repeat(np.arange(len(days)), random.poisson(branching * 10 ** (0.9 * magnitudes) / 6.02))
        places = places[parents] + jumps(reach * 10 ** (0.35 * magnitudes[parents]))
        days = days[parents] + delays(len(parents))
    places, days = map(np.concatenate, zip(*generations, strict=True))
    places += random.normal(0, random.uniform(0.3, 3), (len(days), 2)) @ [1, 1j]

    to_map = pyproj.Proj(proj="aeqd", lon_0=0, lat_0=0, ellps="WGS84", units="km")
    longitude, latitude = to_map(places.real, places.imag, inverse=True)
    time = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    fault = np.column_stack(to_map(ends.real, ends.imag, inverse=True))
    return pd.DataFrame({"longitude": longitude, "latitude": latitude, "time": time}), fault


def simulated():
    """Forty sequences, half of them fitted with only the epicentre."""
    means = []
    for seed in range(1000, 1040):
        events, fault = simulate(seed)
        options = {"center": (0, 0), "radius_km": 75, "cell_km": 5, "observed": "region"}
        table = sd.backtest(events, fault if seed % 2 else (0, 0), start="2020-01-01", **options)
        means.append(table[["hazard", *BASELINES]].mean())
    means = pd.DataFrame(means)
    leads = means.hazard - means.adaptive_kernel
    lead("Simulated", means)
    report("Simulated: standard error of that lead", leads.sem())
    report("Simulated: share of sequences led", (leads > 0).mean(), detail=f"worst {leads.min():.3f}")


def coverage():
    """How often the 95% interval holds the true rate, for Poisson counts on a fault and a patch off it."""
    fault = [(-0.2, -0.1), (0.2, 0.1)]
    grid = sd.grid_events(pd.DataFrame({"lon": [0.0], "lat": [0.0]}), (0, 0), 75, 5, observed="region") * 0
    shape = (
        np.exp(-sd.distance_to(grid, fault) / 7)
        + np.exp(-((sd.distance_to(grid, (-0.3, 0.3)) / 14) ** 2)) / 2
    )
    shape = (shape + 0.005).where(grid.notnull())
    random = np.random.default_rng(0)
    for events in (200, 2_000, 20_000):
        truth, held = events * shape / shape.sum(), []
        for _ in range(10):
            hazard = sd.fit_hazard(grid + random.poisson(truth.fillna(0)), fault)
            held.append(((hazard.rate_lower <= truth) & (truth <= hazard.rate_upper)).sum() / grid.count())
        report(f"Coverage of the true rate, {events:,} events", np.mean(held))


def ridgecrest_grid(cell_km):
    events, fault = load("Ridgecrest")
    start = events.time[events.magnitude.idxmax()]
    return sd.grid_events(events, RIDGECREST_CENTER, 150, cell_km, start, observed="region"), fault


def speed():
    counts, fault = ridgecrest_grid(5)
    size = int(counts.count())
    matrix = np.random.default_rng(0).normal(size=(size, size))
    matrix = matrix @ matrix.T + np.eye(size)
    dense = 10 * min(seconds(lambda invert=invert: invert(matrix), 3) for invert in (np.linalg.inv, inv))
    ours = seconds(lambda: sd.fit_hazard(counts, fault), 3)
    detail = f"{ours:.2f} s against {dense:.2f} s"
    report(f"{size:,} cells: time / ten dense inverses", ours / dense, at_most=1, detail=detail)


def memory():
    peak = peak_megabytes("import hazard; hazard.sd.fit_hazard(*hazard.ridgecrest_grid(1))")
    counts, fault = ridgecrest_grid(1)
    took = seconds(lambda: sd.fit_hazard(counts, fault), 1, warm_up=False)
    report(
        f"{int(counts.count()):,} cells: peak memory, MB", peak, at_most=2000, detail=f"fit in {took:.1f} s"
    )


if __name__ == "__main__":
    run_cases(ridgecrest, sequences, speed, memory, variations, migration, simulated, coverage)
