"""Spatial fish-stock assessment and management strategy evaluation with xarray.

The names in `__all__` are the public interface. Each loads its libraries when first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from hakesim.errors import InputError, ResultWarning

if TYPE_CHECKING:
    from hakesim.estimation.fit import fit
    from hakesim.estimation.verdicts import verdicts
    from hakesim.io.results import open_result as open
    from hakesim.io.results import save
    from hakesim.mse.performance import performance
    from hakesim.mse.procedures import constant_catch, index_rule, no_fishing
    from hakesim.mse.project import project
    from hakesim.population.summary import state
    from hakesim.report.document import write_report
    from hakesim.scenario.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "ResultWarning",
    "Scenario",
    "constant_catch",
    "fit",
    "index_rule",
    "load_scenario",
    "no_fishing",
    "open",
    "performance",
    "project",
    "save",
    "state",
    "verdicts",
    "write_report",
]

_HOMES = {
    "Scenario": "scenario.scenario",
    "constant_catch": "mse.procedures",
    "fit": "estimation.fit",
    "index_rule": "mse.procedures",
    "load_scenario": "scenario.scenario",
    "no_fishing": "mse.procedures",
    "open": "io.results",
    "performance": "mse.performance",
    "project": "mse.project",
    "save": "io.results",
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
