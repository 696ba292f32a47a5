"""Bayesian variable selection with structured sparsity."""

from importlib import import_module
from typing import Any

from structdca._version import __version__ as __version__

# Each name loads its module on first use, which keeps `import structdca` quick.
_EXPORTS = {
    "errors": ["ConvergenceWarning", "InputError", "StructDCAWarning", "TooLargeError"],
    "fitting": ["fit"],
    "many": ["Fits", "fit_many"],
    "spatial.slices": ["fit_slices"],
    "result": ["Fit"],
    "io.saved_fits": ["load"],
    "io.tables": ["read_table"],
    "estimators": ["DCAClassifier", "DCARegressor"],
    "engine.priors": ["DCPrior", "GammaPrior", "HorseshoePrior"],
    "constraints": ["GridOrder", "Groups", "Monotone", "Overlap", "PartialOrder", "Structure"],
    "io.gene_sets": ["read_gmt", "read_membership"],
    "io.expression": ["read_cls", "read_gct"],
    "io.catalogs": ["read_catalog"],
    "io.faults": ["read_fault"],
    "io.comcat": ["fetch_comcat"],
    "spatial": ["distance_to", "fit_grid", "grid_events"],
    "spatial.hazard": ["fit_hazard"],
    "spatial.backtest": ["backtest"],
    "io.csep": ["write_csep"],
    "io.rasters": ["read_raster", "write_raster"],
    "plot.maps": ["plot_grid_fit", "plot_rate_map"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module 'structdca' has no attribute {name!r}")
    value = getattr(import_module(f"structdca.{_MODULE_OF[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
