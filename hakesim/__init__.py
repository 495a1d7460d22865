"""Spatial fish-stock assessment and management strategy evaluation with xarray.

The names in `__all__` are the public interface. Each loads its libraries when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hakesim.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from hakesim.estimation.compare import compare
    from hakesim.estimation.diagnostics.diagnose import diagnose
    from hakesim.estimation.fit import fit
    from hakesim.estimation.mcmc import sample
    from hakesim.estimation.simulate import simulate
    from hakesim.estimation.verdicts import verdicts
    from hakesim.geopop.intercalibration import convert_gear, intercalibrate
    from hakesim.geopop.strata import stratify
    from hakesim.io.datras import read_datras
    from hakesim.io.hauls import read_hauls
    from hakesim.io.results import inference_data, save
    from hakesim.io.results import open_result as open
    from hakesim.mse.performance import performance
    from hakesim.mse.procedures import constant_catch, index_rule, no_fishing, with_closure
    from hakesim.mse.project import project
    from hakesim.population.summary import state
    from hakesim.report.document import write_report
    from hakesim.report.haul_figures import plot_intercalibration
    from hakesim.report.maps import map_biomass, map_movement
    from hakesim.report.movement_figures import plot_shares
    from hakesim.scenario.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "ResultWarning",
    "Scenario",
    "compare",
    "constant_catch",
    "convert_gear",
    "diagnose",
    "fit",
    "index_rule",
    "inference_data",
    "intercalibrate",
    "load_scenario",
    "map_biomass",
    "map_movement",
    "no_fishing",
    "open",
    "performance",
    "plot_intercalibration",
    "plot_shares",
    "project",
    "read_datras",
    "read_hauls",
    "sample",
    "save",
    "simulate",
    "state",
    "stratify",
    "verdicts",
    "with_closure",
    "write_report",
]

_HOMES = {
    "Scenario": "scenario.scenario",
    "compare": "estimation.compare",
    "constant_catch": "mse.procedures",
    "convert_gear": "geopop.intercalibration",
    "diagnose": "estimation.diagnostics.diagnose",
    "fit": "estimation.fit",
    "index_rule": "mse.procedures",
    "inference_data": "io.results",
    "intercalibrate": "geopop.intercalibration",
    "load_scenario": "scenario.scenario",
    "map_biomass": "report.maps",
    "map_movement": "report.maps",
    "no_fishing": "mse.procedures",
    "open": "io.results",
    "performance": "mse.performance",
    "plot_intercalibration": "report.haul_figures",
    "plot_shares": "report.movement_figures",
    "project": "mse.project",
    "read_datras": "io.datras",
    "read_hauls": "io.hauls",
    "sample": "estimation.mcmc",
    "save": "io.results",
    "simulate": "estimation.simulate",
    "state": "population.summary",
    "stratify": "geopop.strata",
    "verdicts": "estimation.verdicts",
    "with_closure": "mse.procedures",
    "write_report": "report.document",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOMES:
        raise AttributeError(f"module 'hakesim' has no attribute '{name}'")
    module = import_module(f"{__name__}.{_HOMES[name]}")
    return getattr(module, "open_result" if name == "open" else name)


def __dir__() -> list[str]:
    return __all__
