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
    from hakesim.estimation.reference_set import models
    from hakesim.estimation.simulate import simulate
    from hakesim.estimation.verdicts import verdicts
    from hakesim.geopop.bias import laplace_bias
    from hakesim.geopop.cross_validation import cross_validate
    from hakesim.geopop.fit import fit_geopop
    from hakesim.geopop.grid import sea_grid
    from hakesim.geopop.indices import abundance_index
    from hakesim.geopop.intercalibration import convert_gear, intercalibrate
    from hakesim.geopop.movement import movement_from_field, with_movement
    from hakesim.geopop.products import (
        alongshore,
        cumulative_fraction,
        depth_by_length,
        length_to_age,
        size_spectrum,
    )
    from hakesim.geopop.regions import aggregate, with_survey
    from hakesim.geopop.simulate import benguela_stations, simulate_hauls
    from hakesim.geopop.strata import stratify
    from hakesim.io.datras import read_datras
    from hakesim.io.fields import read_field
    from hakesim.io.hauls import read_hauls
    from hakesim.io.results import inference_data, save
    from hakesim.io.results import open_result as open
    from hakesim.mse.in_use import advise, monitor
    from hakesim.mse.performance import performance
    from hakesim.mse.procedures.building import (
        by_country,
        constant_catch,
        hockey_stick,
        index_rule,
        index_slope,
        index_target,
        no_fishing,
        perfect_fmsy,
        with_closure,
        with_compositions,
        with_emergency,
        with_interval,
        with_limits,
    )
    from hakesim.mse.project import project
    from hakesim.mse.tuning import tune
    from hakesim.population.summary import state
    from hakesim.report.document import write_report
    from hakesim.report.field_figures import (
        map_abundance,
        plot_alongshore,
        plot_depths,
        plot_index,
        plot_spectrum,
    )
    from hakesim.report.haul_figures import plot_intercalibration
    from hakesim.report.maps import map_biomass, map_movement
    from hakesim.report.movement_figures import plot_shares
    from hakesim.report.mse_figures import (
        plot_envelopes,
        plot_kobe,
        plot_worms,
    )
    from hakesim.report.score_figures import plot_intervals, plot_trade_off
    from hakesim.scenario.scenario import Scenario, load_scenario

__all__ = [
    "InputError",
    "ResultWarning",
    "Scenario",
    "abundance_index",
    "advise",
    "aggregate",
    "alongshore",
    "benguela_stations",
    "by_country",
    "compare",
    "constant_catch",
    "convert_gear",
    "cross_validate",
    "cumulative_fraction",
    "depth_by_length",
    "diagnose",
    "fit",
    "fit_geopop",
    "hockey_stick",
    "index_rule",
    "index_slope",
    "index_target",
    "inference_data",
    "intercalibrate",
    "laplace_bias",
    "length_to_age",
    "load_scenario",
    "map_abundance",
    "map_biomass",
    "map_movement",
    "models",
    "monitor",
    "movement_from_field",
    "no_fishing",
    "open",
    "perfect_fmsy",
    "performance",
    "plot_alongshore",
    "plot_depths",
    "plot_envelopes",
    "plot_index",
    "plot_intercalibration",
    "plot_intervals",
    "plot_kobe",
    "plot_shares",
    "plot_spectrum",
    "plot_trade_off",
    "plot_worms",
    "project",
    "read_datras",
    "read_field",
    "read_hauls",
    "sample",
    "save",
    "sea_grid",
    "simulate",
    "simulate_hauls",
    "size_spectrum",
    "state",
    "stratify",
    "tune",
    "verdicts",
    "with_closure",
    "with_compositions",
    "with_emergency",
    "with_interval",
    "with_limits",
    "with_movement",
    "with_survey",
    "write_report",
]

_HOMES = {
    "Scenario": "scenario.scenario",
    "abundance_index": "geopop.indices",
    "advise": "mse.in_use",
    "aggregate": "geopop.regions",
    "alongshore": "geopop.products",
    "benguela_stations": "geopop.simulate",
    "by_country": "mse.procedures.building",
    "compare": "estimation.compare",
    "constant_catch": "mse.procedures.building",
    "convert_gear": "geopop.intercalibration",
    "cross_validate": "geopop.cross_validation",
    "cumulative_fraction": "geopop.products",
    "depth_by_length": "geopop.products",
    "diagnose": "estimation.diagnostics.diagnose",
    "fit": "estimation.fit",
    "fit_geopop": "geopop.fit",
    "hockey_stick": "mse.procedures.building",
    "index_rule": "mse.procedures.building",
    "index_slope": "mse.procedures.building",
    "index_target": "mse.procedures.building",
    "inference_data": "io.results",
    "intercalibrate": "geopop.intercalibration",
    "laplace_bias": "geopop.bias",
    "length_to_age": "geopop.products",
    "load_scenario": "scenario.scenario",
    "map_abundance": "report.field_figures",
    "map_biomass": "report.maps",
    "map_movement": "report.maps",
    "models": "estimation.reference_set",
    "monitor": "mse.in_use",
    "movement_from_field": "geopop.movement",
    "no_fishing": "mse.procedures.building",
    "open": "io.results",
    "perfect_fmsy": "mse.procedures.building",
    "performance": "mse.performance",
    "plot_alongshore": "report.field_figures",
    "plot_depths": "report.field_figures",
    "plot_envelopes": "report.mse_figures",
    "plot_index": "report.field_figures",
    "plot_intercalibration": "report.haul_figures",
    "plot_intervals": "report.score_figures",
    "plot_kobe": "report.mse_figures",
    "plot_shares": "report.movement_figures",
    "plot_spectrum": "report.field_figures",
    "plot_trade_off": "report.score_figures",
    "plot_worms": "report.mse_figures",
    "project": "mse.project",
    "read_datras": "io.datras",
    "read_field": "io.fields",
    "read_hauls": "io.hauls",
    "sample": "estimation.mcmc",
    "save": "io.results",
    "sea_grid": "geopop.grid",
    "simulate": "estimation.simulate",
    "simulate_hauls": "geopop.simulate",
    "size_spectrum": "geopop.products",
    "state": "population.summary",
    "stratify": "geopop.strata",
    "tune": "mse.tuning",
    "verdicts": "estimation.verdicts",
    "with_closure": "mse.procedures.building",
    "with_compositions": "mse.procedures.building",
    "with_emergency": "mse.procedures.building",
    "with_interval": "mse.procedures.building",
    "with_limits": "mse.procedures.building",
    "with_movement": "geopop.movement",
    "with_survey": "geopop.regions",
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
