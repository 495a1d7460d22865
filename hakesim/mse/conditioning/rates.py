"""From a model's rates to the arrays of a `Stock`."""

from typing import Any

import numpy as np

from hakesim.mse.operating_model.design import Design
from hakesim.population.model import Model, Rates
from hakesim.population.observation import Samples
from hakesim.population.processes.growth import MID_YEAR
from hakesim.population.processes.selectivity.retention import Part
from hakesim.population.reference_points.regional import regional_unfished
from hakesim.scenario.tables.biology import FUTURE

_LEAST = 1e-200  # a selectivity below which the mass of the fish selected is lost to rounding


def _share(part: np.ndarray, whole: np.ndarray, otherwise: Any) -> np.ndarray:
    return np.where(whole > _LEAST, part / np.maximum(whole, _LEAST), otherwise)


def stock_rates(model: Model, rates: Rates, design: Design, samples: Samples) -> dict[str, Any]:
    """Those of the future. `samples` has how each source samples each species."""
    biology, movement, curve = rates.biology, rates.dynamics.movement, rates.stock_recruit
    plan, values, shape = model.recruitment, rates.values, model.biology.spawns[:, :, 0].shape
    settling = model.movement.settling(values)
    # A history whose residuals end early has years of decay to catch up on.
    age, species = plan.has_residual[::-1].argmax(0) + 1, np.arange(len(plan.sd))
    residual = (
        values[plan.residual[-age, species]][..., None] + values[plan.regional[-age, species]]
    )
    found = {
        "natural_mortality": biology.mortality + np.zeros(shape),
        "stock_mass": biology.mature_mass + np.zeros(shape),
        "maturity": biology.maturity * (design.labels["age"] > 0) + np.zeros(shape),
        "movement": movement.matrices,
        "age_group": movement.age_group,
        "movement_sd": (values[model.movement.deviation_sd] * model.movement.deviates)[..., 0],
        "unfished_spawning_biomass": curve.unfished_spawning_biomass,
        "unfished_by_region": regional_unfished(rates),
        "spawners_per_recruit": curve.unfished_spawning_biomass / curve.unfished_recruitment,
        "steepness": curve.steepness,
        "ricker_shape": curve.shape,
        "recruit_share": settling,
        "recruitment_sd": values[plan.sd],
        "recruitment_autocorrelation": np.zeros(len(species)),
        "recruitment_noise": residual / values[plan.sd][..., None],
        "noise_age": np.where(plan.has_residual.any(0), age, np.inf),
    }
    if movement.recruit_origins is not None:
        stays = np.eye(settling.shape[-1])
        found["recruit_movement"] = _share(movement.recruit_origins, settling[..., None], stays)
    samples = Samples(
        **{n: x.reshape(len(species), -1, *x.shape[1:]) for n, x in vars(samples).items()}
    )
    return (
        found
        | _selectivities(model, rates, design, samples)
        | _lengths(model, rates, design, samples)
    )


def _rows(model: Model, samples: Samples, part: Part) -> np.ndarray:
    return np.asarray(
        model.selectivity.rows[part, FUTURE, samples.gear, samples.species, samples.source]
    )


def _selectivities(model: Model, rates: Rates, design: Design, samples: Samples) -> dict[str, Any]:
    """A mass is that of the fish selected, or of all the fish of an age at which none is."""
    timing, species, biology = samples.timing, samples.species, rates.biology
    usual: Any = 0.0
    if biology.length_key is not None and biology.mass_at_length is not None:
        usual = (biology.length_key @ biology.mass_at_length[..., None, :, :, :, None])[..., 0]
        usual = usual[..., timing, species, :, :]
    if (stated := model.biology.source_mass) is not None:
        own = stated[FUTURE, np.minimum(timing, MID_YEAR), species, samples.source]
        usual = np.where(model.biology.stated["mass"].applies[species], own, usual)

    def selected(part: Part) -> tuple[np.ndarray, np.ndarray]:
        rows = _rows(model, samples, part)
        at_age = rates.selectivity.at_age[..., timing, species, rows, :, :]
        mass = model.selected_mass(rates, FUTURE, timing, species, samples.source, rows)
        return at_age, _share(mass, at_age, usual)

    fleets, (kept, mass) = design.size("fleet"), selected(Part.RETAINED)
    found = {"selectivity": kept, "catch_mass": mass}
    if model.selectivity.has_discards:
        (met, _), (lost, lost_mass), (dead, _) = map(
            selected, (Part.ALL, Part.DISCARDED, Part.DEAD)
        )
        dying = _share(dead - kept, lost, 1.0).clip(0, 1)
        found |= {"selectivity": met, "retention": _share(kept, met, 1.0).clip(0, 1)}
        found |= {"discard_mortality": dying, "discard_mass": lost_mass}
    found = {name: each[..., :fleets, :, :] for name, each in found.items()}

    followed = design.fleet_of_source[fleets:]
    follows = (followed >= 0)[:, None, None]
    own, own_mass = kept[..., fleets:, :, :], mass[..., fleets:, :, :]
    own = np.where(follows, _share(own, kept[..., followed, :, :], 1.0), own)
    is_fleets = follows & (timing[0, fleets:] == MID_YEAR)[:, None, None]
    return found | {
        "survey_selectivity": own * samples.ages[:, fleets:, None],
        "survey_mass": np.where(is_fleets, np.nan, own_mass),
    }


def _lengths(model: Model, rates: Rates, design: Design, samples: Samples) -> dict[str, Any]:
    key, table = rates.biology.length_key, rates.selectivity.at_length
    if key is None or table is None:
        return {}
    is_fleet = design.source_kind == "fleet"
    rows = np.where(is_fleet, _rows(model, samples, Part.ALL), _rows(model, samples, Part.RETAINED))
    found = {
        "length_key": key
        if design.has_lengths.all()
        else np.where(design.has_lengths[:, None, None, None], key, np.nan),
        "mass_at_length": rates.biology.mass_at_length,
        "length_selectivity": table[..., samples.species, rows, :, :],
    }
    if model.selectivity.has_discards:
        kept = table[..., samples.species, _rows(model, samples, Part.RETAINED), :, :]
        share = _share(kept, found["length_selectivity"], 1.0).clip(0, 1)
        found["length_retention"] = share[..., is_fleet, :, :]
    return found
