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
    from hakesim.estimation.strata import stratify
    from hakesim.estimation.verdicts import verdicts
    from hakesim.io.hauls import read_hauls
    from hakesim.io.results import inference_data, save
    from hakesim.io.results import open_result as open
    from hakesim.mse.performance import performance
    from hakesim.mse.procedures import constant_catch, index_rule, no_fishing, with_closure
    from hakesim.mse.project import project
    from hakesim.population.summary import state
    from hakesim.report.document import write_report
    from hakesim.report.maps import map_biomass, map_movement
    from hakesim.report.movement_figures import plot_shares
    from hakesim.scenario.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "ResultWarning",
    "Scenario",
    "compare",
    "constant_catch",
    "diagnose",
    "fit",
    "index_rule",
    "inference_data",
    "load_scenario",
    "map_biomass",
    "map_movement",
    "no_fishing",
    "open",
    "performance",
    "plot_shares",
    "project",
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
    "diagnose": "estimation.diagnostics.diagnose",
    "inference_data": "io.results",
    "sample": "estimation.mcmc",
    "fit": "estimation.fit",
    "index_rule": "mse.procedures",
    "load_scenario": "scenario.scenario",
    "no_fishing": "mse.procedures",
    "open": "io.results",
    "performance": "mse.performance",
    "project": "mse.project",
    "save": "io.results",
    "simulate": "estimation.simulate",
    "read_hauls": "io.hauls",
    "stratify": "estimation.strata",
    "with_closure": "mse.procedures",
    "map_biomass": "report.maps",
    "map_movement": "report.maps",
    "plot_shares": "report.movement_figures",
    "state": "population.summary",
    "verdicts": "estimation.verdicts",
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
