"""Bayesian variable selection with structured sparsity."""

from importlib import import_module
from typing import TYPE_CHECKING

from structdca import _moved
from structdca._version import __version__ as __version__

# Each name loads its module on first use. A new name goes here and in the static imports below.
_EXPORTS = {
    "constraints": ["GridOrder", "Groups", "Monotone", "Overlap", "PartialOrder", "Structure"],
    "engine.model": ["DCPrior", "GammaPrior", "HorseshoePrior", "Likelihood", "RowLikelihood"],
    "enrichment": ["enrich"],
    "errors": ["ConvergenceWarning", "InputError", "StructDCAWarning", "TooLargeError"],
    "estimators": ["DCAClassifier", "DCARegressor"],
    "fitting": ["fit"],
    "hazard.backtest": ["backtest"],
    "hazard.csep": ["write_csep"],
    "hazard.forecasting": ["forecast"],
    "hazard.rate_map": ["fit_hazard"],
    "io.catalogs": ["read_catalog"],
    "io.comcat": ["fetch_comcat"],
    "io.datasets": ["Dataset", "read_dataset"],
    "io.expression": ["read_cls", "read_gct"],
    "io.faults": ["read_fault"],
    "io.gene_sets": ["read_gmt", "read_membership"],
    "io.rasters": ["read_raster", "write_raster"],
    "io.saved_fits": ["load"],
    "io.tables": ["read_table"],
    "many": ["Fits", "fit_many"],
    "plot.backtests": ["plot_backtest"],
    "plot.forecast_page": ["plot_forecast"],
    "plot.maps": ["plot_grid_fit", "plot_rate_map"],
    "results.fit": ["Fit"],
    "spatial.distances": ["distance_to"],
    "spatial.grid_fit": ["fit_grid"],
    "spatial.gridding": ["grid_events"],
    "spatial.slices": ["fit_slices"],
    "summary_statistics": ["fit_summary"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from structdca.constraints import GridOrder as GridOrder
    from structdca.constraints import Groups as Groups
    from structdca.constraints import Monotone as Monotone
    from structdca.constraints import Overlap as Overlap
    from structdca.constraints import PartialOrder as PartialOrder
    from structdca.constraints import Structure as Structure
    from structdca.engine.model import DCPrior as DCPrior
    from structdca.engine.model import GammaPrior as GammaPrior
    from structdca.engine.model import HorseshoePrior as HorseshoePrior
    from structdca.engine.model import Likelihood as Likelihood
    from structdca.engine.model import RowLikelihood as RowLikelihood
    from structdca.enrichment import enrich as enrich
    from structdca.errors import ConvergenceWarning as ConvergenceWarning
    from structdca.errors import InputError as InputError
    from structdca.errors import StructDCAWarning as StructDCAWarning
    from structdca.errors import TooLargeError as TooLargeError
    from structdca.estimators import DCAClassifier as DCAClassifier
    from structdca.estimators import DCARegressor as DCARegressor
    from structdca.fitting import fit as fit
    from structdca.hazard.backtest import backtest as backtest
    from structdca.hazard.csep import write_csep as write_csep
    from structdca.hazard.forecasting import forecast as forecast
    from structdca.hazard.rate_map import fit_hazard as fit_hazard
    from structdca.io.catalogs import read_catalog as read_catalog
    from structdca.io.comcat import fetch_comcat as fetch_comcat
    from structdca.io.datasets import Dataset as Dataset
    from structdca.io.datasets import read_dataset as read_dataset
    from structdca.io.expression import read_cls as read_cls
    from structdca.io.expression import read_gct as read_gct
    from structdca.io.faults import read_fault as read_fault
    from structdca.io.gene_sets import read_gmt as read_gmt
    from structdca.io.gene_sets import read_membership as read_membership
    from structdca.io.rasters import read_raster as read_raster
    from structdca.io.rasters import write_raster as write_raster
    from structdca.io.saved_fits import load as load
    from structdca.io.tables import read_table as read_table
    from structdca.many import Fits as Fits
    from structdca.many import fit_many as fit_many
    from structdca.plot.backtests import plot_backtest as plot_backtest
    from structdca.plot.forecast_page import plot_forecast as plot_forecast
    from structdca.plot.maps import plot_grid_fit as plot_grid_fit
    from structdca.plot.maps import plot_rate_map as plot_rate_map
    from structdca.results.fit import Fit as Fit
    from structdca.spatial.distances import distance_to as distance_to
    from structdca.spatial.grid_fit import fit_grid as fit_grid
    from structdca.spatial.gridding import grid_events as grid_events
    from structdca.spatial.slices import fit_slices as fit_slices
    from structdca.summary_statistics import fit_summary as fit_summary
else:
    # Type checkers must not see __getattr__, or they would accept any name.
    def __getattr__(name: str) -> object:
        if name not in _MODULE_OF:
            raise AttributeError(f"module 'structdca' has no attribute {name!r}")
        value = getattr(import_module(f"structdca.{_MODULE_OF[name]}"), name)
        globals()[name] = value
        return value

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]


_moved.install()
