"""SS3's own results, for a fit to be set beside."""

import math

import pandas as pd

from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, Draft, as_name

_GROUPS = {
    "Catch": "catch",
    "Equil_catch": "initial_catch",
    "Survey": "indices",
    "Discard": "discards",
    "Mean_body_wt": "mean_sizes",
    "Length_comp": "lengths",
    "Age_comp": "ages",
    "Size_at_age": "length_at_age",
    "Recruitment": "recruitment",
    "Forecast_Recruitment": "recruitment",
    "InitEQ_regime": "priors",
    "Parm_priors": "priors",
    "Parm_softbounds": "soft_bounds",
    "Parm_devs": "parameter_deviations",
}


def add_original(draft: Draft) -> None:
    output = draft.files.output
    if not output or output.stale:
        return
    version = output.version and "{}.{}.{:02d}".format(*output.version, 0)
    nll: dict[str, float] = {}
    for label, value in output.likelihoods.items():
        group = _GROUPS.get(label, as_name(label))
        nll[group] = nll.get(group, 0.0) + value
    nll = {group: round(x - draft.constants[group], 6) for group, x in nll.items()}
    nll = {group: value for group, value in nll.items() if value and math.isfinite(value)}
    draft.put("original", {"program": f"Stock Synthesis {version or ''}".strip(), "nll": nll})
    series = {
        "spawning_biomass": output.spawning_output * draft.spawning_scale,
        "recruitment": output.recruits * PER_THOUSAND,
    }
    columns = {
        name + end: own[part]
        for name, own in series.items()
        for end, part in (("", "value"), ("_se", "sd"))
    }
    rows = pd.DataFrame(columns).reset_index()
    draft.add_table("original_series", rows[rows.year.isin(draft.data.years)])
    estimates = pd.DataFrame(draft.estimates.items(), columns=["parameter", "estimate"])
    draft.add_table("original_estimates", estimates)
