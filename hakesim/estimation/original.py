"""A fit beside the assessment that its scenario was imported from."""

import numpy as np
import xarray as xr

from hakesim.estimation.assessment import Assessment, Evaluation
from hakesim.io.stores.results import coordinates, variable
from hakesim.scenario.inputs import ScenarioInputs

_SERIES = {"spawning_biomass": "kt", "recruitment": "1e6"}
_GROUPS = {
    "index": "indices",
    "cpue": "indices",
    "survey": "indices",
    "catch shortfall": "catch",
    "sum to zero": "recruitment",
    "depletion prior": "priors",
}
_BY_SERIES = ("lengths", "ages", "length_at_age", "discards", "mean_sizes", "recruitment")


def _by_group(evaluation: Evaluation) -> dict[str, float]:
    totals: dict[str, float] = {}
    for label, nll in evaluation.nll_by_component.items():
        kind = label.split()[0]
        group = kind if kind in _BY_SERIES else _GROUPS.get(kind, _GROUPS.get(label, label))
        group = group.replace(" ", "_")
        totals[group] = totals.get(group, 0.0) + nll
    return totals


def beside_original(
    scenario: ScenarioInputs, assessment: Assessment, fitted: Evaluation
) -> xr.Dataset:
    """The original's series and likelihood, and this model's at the original's estimates."""
    settings, tables, variables = scenario.settings, scenario.tables, {}
    if not settings.original:
        return xr.Dataset()
    if "original_series" in tables:
        rows = tables["original_series"].rows.set_index(["species", "year"]).to_xarray()
        rows = rows.reindex(species=list(settings.species), year=settings.model.years)
        for name, units in _SERIES.items():
            for column in (each for each in (name, f"{name}_se") if each in rows):
                about = f"{column.replace('_', ' ')} in {settings.original.program}"
                variables[f"original_{column}"] = variable(
                    "species year", rows[column], units, about
                )
    nll = {"original": settings.original.nll, "refitted": _by_group(fitted)}
    if "original_estimates" in tables:
        parameters = assessment.model.parameters
        theirs = tables["original_estimates"].rows.set_index("parameter").estimate
        stated = zip(parameters.names, parameters.natural(assessment.start), strict=True)
        point = parameters.working([theirs.get(name, value) for name, value in stated])
        found = assessment.evaluate(point[None])
        nll["reproduced"] = _by_group(found)
        for name, units in _SERIES.items():
            about = f"{name.replace('_', ' ')} at the original's estimates"
            values = getattr(found.history, name)[0].T
            variables[f"reproduced_{name}"] = variable("species year", values, units, about)
    groups = [g for g in nll["refitted"] | nll["original"] if any(x.get(g) for x in nll.values())]
    about_nll = {
        "original": "in the original, less constants that are not counted here",
        "reproduced": "at the original's estimates",
        "refitted": "in this fit",
    }
    for name, own in nll.items():
        if own:
            values = [own.get(group, 0.0) for group in groups]
            about = f"negative log-likelihood {about_nll[name]}"
            variables[f"{name}_nll"] = variable("component_group", values, "1", about)
    return xr.Dataset(variables, coordinates(component_group=np.array(groups, str)))
