"""The paper's study of the 2019 Ridgecrest aftershocks, its exact optimum, and two remedies.

Run: python examples/ridgecrest.py [FOLDER]

STRUCTDCA_DATA must name the folder that holds geo/. The events and the rupture trace are from the USGS
(ComCat and ShakeMap), and the county outlines from the US Census Bureau. All are in the public domain.
"""

import os
import sys
import warnings
from pathlib import Path

import geopandas as gpd
import numpy as np

import structdca as sd

EPICENTER = (-117.59, 35.77)

if "STRUCTDCA_DATA" not in os.environ:
    sys.exit("Set STRUCTDCA_DATA to the folder that holds geo/.")
geo = Path(os.environ["STRUCTDCA_DATA"], "geo")
output = Path(sys.argv[1] if len(sys.argv) > 1 else "structdca-ridgecrest")
output.mkdir(parents=True, exist_ok=True)
warnings.showwarning = lambda message, *_: print(f"Warning: {message}\n")

events = sd.read_catalog(geo / "ridgecrest/comcat_m1_20190701_20190803.csv")
fault = sd.read_fault(geo / "ridgecrest/rupture_trace_m7.1.geojson")
counties = gpd.read_file(geo / "boundaries/california_counties.geojson")

# The file covers only a box. Like the paper, take the whole circle as observed.
counts = sd.grid_events(
    events, center=EPICENTER, radius_km=150, cell_km=5, start="2019-07-06T03:20:00Z", observed="region"
)
activity = np.log1p(counts)
structure = sd.Monotone(sd.distance_to(counts, fault))
print(f"{counts.sum():,.0f} events in {(counts > 0).sum():,} of {counts.count():,} cells\n")

fits = {
    "paper": ("The paper's recipe", sd.fit_grid(activity, structure, solver="dca-euclidean")),
    "optimum": ("The exact optimum", sd.fit_grid(activity, structure)),
    "known-noise": (
        "The optimum with a noise variance of 0.25",
        sd.fit_grid(activity, structure, noise_variance=0.25),
    ),
    "poisson": ("The counts as Poisson", sd.fit_grid(counts, structure, family="poisson")),
}

print(f"{'':<12} {'loss':>9} {'iterations':>11} {'noise variance':>15} {'largest residual':>17}")
for name, (title, fit) in fits.items():
    is_count = fit.family == "poisson"
    noise = "" if is_count else f"{fit.noise_variance:.4f}"
    print(f"{name:<12} {fit.loss:>9.2f} {fit.n_iter:>11} {noise:>15} {abs(fit.residuals).max():>17.2f}")
    label = "events per cell" if is_count else "log(1 + count)"
    figure = sd.plot_grid_fit(fit, fault, epicenter=EPICENTER, boundaries=counties, label=label, title=title)
    figure.savefig(output / f"{name}.png")
    sd.write_raster(fit.fitted, output / f"{name}.tif")
print(f"\nWrote a map and a GeoTIFF of each to {output}")
