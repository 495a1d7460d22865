"""The operating model of a fit, as a Dataset."""

from typing import Any

import xarray as xr

from hakesim.estimation.verdicts.checks import verdicts
from hakesim.estimation.verdicts.status import WARN
from hakesim.mse.conditioning.fits import condition
from hakesim.mse.datasets.labelling import (
    FAILED_FIT,
    described,
    has_passed,
    labelled_model,
    with_first_recruits,
)
from hakesim.mse.datasets.management import (
    ASSUMED_IN_WORDS,
    ASSUMED_PROJECTION,
    management_variable,
)
from hakesim.mse.datasets.own_arrays import assumed
from hakesim.mse.loop.replicates import Replicates
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.loading import load_inputs


def model_of_fit(
    fit: xr.Dataset,
    count: int | None,
    seed: int | None,
    changes: dict[str, Any],
    parameter_uncertainty: bool,
) -> xr.Dataset:
    scenario = load_inputs(fit)
    om = condition(fit, parameter_uncertainty, _managed(scenario, changes), tracks_unfished=True)
    count = count or om.projection.replicates
    seed = om.projection.seed if seed is None else seed
    replicates = Replicates.without_trial(om, seed, count)
    model = labelled_model(om.history, replicates.stock, len(replicates.draws))
    model.attrs = {key: fit.attrs[key] for key in ("scenario", "title", "data_origin")}
    model.attrs["spawning_unit"] = om.design.spawning_unit
    model.attrs["notes"] = "\n".join([*om.notes, *_fit_notes(fit, parameter_uncertainty)])
    model = with_first_recruits(model, replicates).isel(replicate=slice(count))
    model = model.assign(
        management=management_variable(om.management, seed),
        years_advanced=described("years_advanced", 0, ""),
        inputs=fit.inputs.compute(),
    )
    if scenario.settings.projection:
        return model
    return assumed(model, f"Assumed: all surveys and indices go on, {ASSUMED_IN_WORDS}.")


def _managed(scenario: ScenarioInputs, changes: dict[str, Any]) -> ScenarioInputs:
    """With a [projection] if it has none, and then with the changes."""
    settings, steps = scenario.settings, []
    if not settings.projection:
        indices = [n for n, x in settings.indices.items() if x.measures != "fishing_mortality"]
        projection = ASSUMED_PROJECTION | {
            "allocation_years": 3,
            "species_split": "fished_ratio",
            "cpue_autocorrelation": False,
            "surveys": list(settings.surveys),
            "indices": indices,
        }
        steps.append({"projection": projection})
    if changes:  # a scenario has its sets of regions under [model]
        steps.append(
            {f"model.{k}" if k.startswith("region_sets") else k: x for k, x in changes.items()}
        )
    return load_inputs(scenario, changes=steps)


def _fit_notes(fit: xr.Dataset, parameter_uncertainty: bool) -> list[str]:
    """What is amiss with the fit, and with the draws of its parameters."""
    notes = [] if has_passed(fit) else [FAILED_FIT]
    if parameter_uncertainty:
        checks = verdicts(fit).to_dataframe().reindex(["normal approximation", "mcmc"])
        notes += list(checks.message[checks.status == WARN])
    return notes
