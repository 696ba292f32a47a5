"""Grids of events, distances to geometries, and surfaces fitted on them."""

from importlib import import_module
from typing import Any

# Loaded on first use: `fit_grid` works without the geo extra, and `grid_events` without the engine.
_MODULE_OF = {
    "distance_to": "distances",
    "fit_grid": "grid_fit",
    "fit_hazard": "hazard",
    "grid_events": "gridding",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
