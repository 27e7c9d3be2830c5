"""Bayesian survival regression with the adapted power generalised Weibull (APGW) distribution."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .common.collector import paused_collector as _paused_collector
from .errors import AssumptionWarning, ConvergenceWarning, DataError, DataWarning

if TYPE_CHECKING:
    from . import datasets, priors
    from .api.average import ModelAverage
    from .api.comparison import compare
    from .api.fit import Fit
    from .api.loading import load
    from .api.model import Model
    from .data.covariate_path import CovariatePath
    from .data.life_table import LifeTable
    from .data.piecewise_hazard import PiecewiseHazard
    from .estimates.estimate import Estimate
    from .estimates.predictor import Predictor
    from .family.distribution import APGW, CensoredAPGW
    from .family.lifetime import Lifetime
    from .outside.counts import SurvivorCounts
    from .outside.opinion import Opinion
    from .reading.read import read_data
    from .simulation.new_study import simulate
    from .storage.life_table_file import read_life_table
    from .studies.runner import run_many
    from .tables.results_table import results_table

# The module that defines each public name. A module is imported only when one of its names is first used, so that the
# command line and the NumPy functions don't have to wait for PyMC to load.
_MODULES = {
    "APGW": "family.distribution",
    "CensoredAPGW": "family.distribution",
    "CovariatePath": "data.covariate_path",
    "Estimate": "estimates.estimate",
    "Fit": "api.fit",
    "LifeTable": "data.life_table",
    "Lifetime": "family.lifetime",
    "Model": "api.model",
    "ModelAverage": "api.average",
    "Opinion": "outside.opinion",
    "PiecewiseHazard": "data.piecewise_hazard",
    "Predictor": "estimates.predictor",
    "SurvivorCounts": "outside.counts",
    "compare": "api.comparison",
    "load": "api.loading",
    "read_data": "reading.read",
    "read_life_table": "storage.life_table_file",
    "results_table": "tables.results_table",
    "run_many": "studies.runner",
    "simulate": "simulation.new_study",
}

__all__ = [
    "APGW",
    "AssumptionWarning",
    "CensoredAPGW",
    "ConvergenceWarning",
    "CovariatePath",
    "DataError",
    "DataWarning",
    "Estimate",
    "Fit",
    "LifeTable",
    "Lifetime",
    "Model",
    "ModelAverage",
    "Opinion",
    "PiecewiseHazard",
    "Predictor",
    "SurvivorCounts",
    "compare",
    "datasets",
    "load",
    "priors",
    "read_data",
    "read_life_table",
    "results_table",
    "run_many",
    "simulate",
]


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        with _paused_collector():
            return getattr(import_module(f".{_MODULES[name]}", __name__), name)
    if name == "__version__":
        return import_module("importlib.metadata").version("bayes-apgw")
    if name in __all__:
        return import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
