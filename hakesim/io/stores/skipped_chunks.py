"""In a zarr store without checksums, tell a lost chunk from one that was never written.

Zarr skips a chunk that holds only NaN, zero, False or empty text. So an absent chunk is lost only
where the result cannot have been all that.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

_NEVER_EMPTY = set(
    """
    inputs layout weight model description trial_title trial_settings parameter_draws projected
    species_label country_label numbers length_key spawning_biomass depletion recruitment catch tac
    fished_proportion catch_shortfall unfished_spawning_biomass natural_mortality mass_at_length
    fleet_selectivity movement recruit_share region_share estimate scale nll gradient max_gradient
    index_observed index_predicted index_sd catchability series_kind series_source series_species
    length_observed length_predicted age_observed age_predicted composition_weight
    length_sample_series length_sample_year age_sample_series age_sample_year
    posterior_value posterior_spawning_biomass posterior_depletion sample_stats_lp curve
    abundance area latitude longitude corner_latitude corner_longitude length_end time_of_year
    link_cells parameter_units parameter_status count effort log_expected source_mode point
    haul_latitude haul_longitude haul_time log_relative_selectivity optimum_nll
    optimum_spawning_biomass survey_selectivity unfished_share
    """.split()  # noqa: SIM905
)
# If one of a group has values, all have.
_TOGETHER = (
    {"msy", "spawning_biomass_msy", "fished_proportion_msy"},
    {"spawning_biomass_se", "depletion_se", "recruitment_se"},
    {"reached", "value", "achieved"},
)
_IMPLIED_BY = {
    "covariance": "se",
    "log_relative_selectivity_se": "se",
    "curve_mc_error": "value_mc_error",
}
_OF_SOME_MODELS = ("regional_", "country_", "survey_")
_RUN = ("om", "procedure", "replicate")


def lost_chunk(
    stored: xr.Dataset, arrays: Mapping[str, dict[str, Any]], present: Mapping[str, np.ndarray]
) -> str | None:
    """The key of one, if there is any. `present` has a flag for each chunk of each array."""
    is_mse = stored.attrs.get("hakesim_result") == "mse"
    has_flags = {"failed", "projected"} <= stored.variables.keys() and "replicate" in stored.dims
    first = [*stored.dims, "projected", "failed"]  # the other checks rest on these
    for name in [str(name) for name in dict.fromkeys([*first, *present]) if name in present]:
        for place in map(tuple, np.argwhere(~present[name])):
            steps = zip(stored[name].dims, place, arrays[name]["chunks"], strict=True)
            block = {str(dim): slice(at * step, (at + 1) * step) for dim, at, step in steps}
            if name in stored.dims:  # only a lone zero can have been skipped
                labels = stored[name]
                is_lost = labels.size > 1 or labels.dtype.kind not in "iuf" or name == "year"
            elif is_mse and not has_flags:  # a selection, which may hold failures alone
                is_lost = False
            elif is_mse and "replicate" in block:
                # `project` streams with this setting, and writes every chunk that it has.
                is_streamed = (arrays[name]["compressor"] or {}).get("clevel") == 1
                is_lost = _lacks_replicates(stored, name, block, place, present, is_streamed)
            else:
                is_lost = _lacks_values(stored, name, block, present)
            if is_lost:
                return f"{name}/{'.'.join(map(str, place)) or 0}"
    return None


def _lacks_values(
    stored: xr.Dataset, name: str, block: dict[str, slice], present: Mapping[str, np.ndarray]
) -> bool:
    is_split = present[name].size > 1
    if name == "failure" and "failed" in present:  # every failure has a note
        return _any(stored.variables["failed"].isel(block, missing_dims="ignore"))
    if name == "trial" and "trial_settings" in present:
        return not is_split and _any(stored.trial_settings != "{}")
    if name == "se" and "covariance" in present:
        return not is_split and _any(stored.covariance > 0)
    if name in ("projected", "parameter_draws"):
        return not is_split and any(
            present[n].any() for n in {"tac", "length_key", "msy"} & {*present}
        )
    others = {_IMPLIED_BY.get(name, "")}.union(*(group for group in _TOGETHER if name in group))
    is_implied = any(present[other].any() for other in others & present.keys())
    has_gaps = name not in _NEVER_EMPTY or name.endswith(("_observed", "_predicted", "_sd"))
    if not (name in _NEVER_EMPTY or is_implied) or (is_split and has_gaps):
        return False
    if "layout" not in present or name in ("layout", "weight"):
        return not (is_split and "om" in block)
    layouts = stored.variables["layout"].isel(block, missing_dims="ignore").values
    return any(_fills(json.loads(text or "{}"), name, block) for text in layouts.flat)


def _fills(layout: dict[str, Any], name: str, block: dict[str, slice]) -> bool:
    """Whether this model of a reference set has the variable, and labels within the block."""
    return name in layout.get("variables", ()) and all(
        any(at.start <= place < at.stop for place in layout["places"].get(dim, ()))
        for dim, at in block.items()
        if dim != "om"
    )


def _lacks_replicates(
    runs: xr.Dataset,
    name: str,
    block: dict[str, slice],
    place: tuple[int, ...],
    present: Mapping[str, np.ndarray],
    is_streamed: bool,
) -> bool:
    """Whether replicates that ran have no values in this chunk."""
    own = runs.isel({dim: at for dim, at in block.items() if dim in _RUN})
    if name == "failed":  # a replicate that failed has a note, and no TAC from then on
        has_note = {"tac", "failure"} <= present.keys() and _any(own.failure != "")
        return is_streamed or _any(~own.projected) or (has_note and _any(own.tac.isnull()))
    has_run = own.projected
    if not is_streamed and ("procedure" in block or "procedure" not in runs.dims):
        has_run = has_run & (~own.failed).any("replicate")
    if (name == "bound" and not is_streamed) or not _any(has_run):
        return False
    have_all_run, along = not _any(~has_run), _RUN[1 if is_streamed else 2 :]
    alike = tuple(slice(None) if d in along else at for d, at in zip(block, place, strict=True))
    if have_all_run and present[name][alike].any():
        return True
    # Models that differ are padded with NaN, which may fill a chunk.
    is_one_model = "model" in present and len(set(runs.model.values.flat)) == 1
    sizes = dict(zip(block, present[name].shape, strict=True))
    if not is_one_model and any(sizes[dim] > 1 for dim in sizes.keys() - {*_RUN, "year"}):
        return False
    if name.startswith("regional") and name.endswith("msy"):  # undefined where MSY is
        return is_streamed and is_one_model
    if name.startswith(_OF_SOME_MODELS) and not is_one_model:
        return have_all_run and sizes.get("om") == 1 and not name.startswith("survey")
    if is_streamed or name in _NEVER_EMPTY or name.startswith(("regional", "country")):
        return True
    if name == "cpue" and {"recent_cpue", "catch"} <= present.keys():
        own = runs.isel(block)
        return _any(own.recent_cpue.notnull() & (own.catch > 0))
    together = set().union(*(group for group in _TOGETHER if name in group)) & present.keys()
    return any(present[n].shape == present[name].shape and present[n][place] for n in together)


def _any(flags: xr.DataArray | xr.Variable) -> bool:
    return bool(flags.any().compute(scheduler="synchronous"))
