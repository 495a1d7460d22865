"""Simulated tables for a scenario, with the truth behind them."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, refuse, whole_number
from hakesim.estimation.assessment import Assessment, Evaluation, build_assessment
from hakesim.estimation.likelihoods.kinds import KINDS
from hakesim.io.stores.results import coordinates, require_result, result_attributes, variable
from hakesim.population.adequacy import empty_start_problems
from hakesim.population.processes.recruitment import correlated
from hakesim.population.spatial_summary import spatial_summary
from hakesim.population.summary import summarise
from hakesim.scenario.inputs import ScenarioInputs, stored_inputs, table_files
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.scenario import Scenario

_MOST_TRIES = 200
_TOLERATED_SHORTFALL = 0.01


class Simulation(NamedTuple):
    """A scenario with simulated tables, and the population that they were drawn from."""

    scenario: Scenario
    truth: xr.Dataset


def simulate(source: Scenario | xr.Dataset, *, seed: int, process_error: bool = True) -> Simulation:
    """Draw new data for every table that a scenario names, from a known population.

    The scenario's ``[simulation]`` says which sources are sampled, and when. The catches stay as
    recorded.

    Parameters
    ----------
    source
        A fit, whose estimates become the truth; or a scenario, whose stated values do.
    seed
        The same seed gives the same tables.
    process_error
        Whether to draw new recruitment residuals, random walks and other deviations, where those
        are estimated. If not, the population is that of `source`.

    Returns
    -------
    scenario : Scenario
        The same model with the simulated tables, ready for `fit`.
    truth : xarray.Dataset
        The population behind them, with a fit's variables such as `spawning_biomass` (species,
        year), and the true `value` of each parameter.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    base = load_inputs(source)
    if base.settings.original:  # whose figures say nothing of simulated data
        own = [f"data.{kind}" for kind in base.tables if kind.startswith("original")]
        base = load_inputs(base, changes={"remove": ["original", *own]})
    designed = _planned_tables(base)
    planned = load_inputs(base, data=designed)
    assessment, _ = build_assessment(planned)
    parameters = assessment.model.parameters
    stated = pd.Series(parameters.natural(assessment.start), parameters.names, dtype=float)
    if isinstance(source, xr.Dataset):
        require_result(source, "fit")
        stated.update(source.estimate.to_series())
        weighted = {
            name: data if name in designed else data.with_weights_of(source)
            for name, data in assessment.data.items()
        }
        assessment = replace(assessment, data=weighted)
    point = np.clip(parameters.working(stated.to_numpy()), assessment.lower, assessment.upper)

    real = assessment.evaluate(point[None])
    refuse(base.name, list(empty_start_problems(planned, assessment.model, real.rates)))
    if process_error:
        point = with_process_error(assessment, point, rng)
    truth = assessment.evaluate(point[None])
    if not yields_the_catches(truth):
        raise InputError(
            f"{base.name}: at these values the stock cannot yield its catches. Raise K."
        )
    tables, design = planned.frames, planned.settings.simulation
    for data in assessment.redrawn(real, truth, rng, designed).data.values():
        tables |= data.tables(planned)
    if design.catch_by_sex or design.catch_by_region:
        tables["catch"] = _split_catch(planned, assessment, truth)
    simulated = load_inputs(
        planned,
        data={kind: table.assign(origin="simulated") for kind, table in tables.items()},
        changes={"data.simulated": True} | ({"remove": ["views"]} if base.settings.views else {}),
        name=f"{base.name}-simulated",
    )
    inputs = stored_inputs(simulated)
    summary = summarise(assessment.model, planned.settings, truth.rates, truth.history)
    if len(planned.settings.model.regions) > 1:
        summary = summary.merge(spatial_summary(planned, truth.rates, truth.history))
    summary["value"] = variable("parameter", parameters.natural(point), "1", "true value")
    summary = summary.assign_coords(coordinates(parameter=np.array(parameters.names, str)))
    attrs = result_attributes("truth") | inputs.attrs | {"seed": seed}
    return Simulation(Scenario(simulated), summary.merge(inputs).assign_attrs(attrs))


def _planned_tables(scenario: ScenarioInputs) -> dict[str, pd.DataFrame]:
    """Placeholders for the designed tables, and for those that have neither a design nor data."""
    design, named = scenario.settings.simulation, table_files(scenario.settings)
    wanted = [k for k in named if getattr(design, k, None) or k not in scenario.tables]
    rows = {k: list(x) for kind in KINDS for k, x in kind.planned_rows(scenario, wanted).items()}
    return {k: pd.DataFrame(found).assign(origin="simulated") for k, found in rows.items() if found}


def with_process_error(
    assessment: Assessment, point: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """`point` with new recruitment residuals, random walks and movement deviations, if estimated.

    Draws under which the stock could not have yielded its recorded catches are drawn again.
    """
    model = assessment.model
    values = model.parameters.values(point)
    place = {node: number for number, node in enumerate(model.parameters.nodes)}
    plan, walks = model.recruitment, model.selectivity.walks
    independent = [
        *np.broadcast(plan.residual, plan.yearly_sd(values)),
        *np.broadcast(model.movement.deviations, values[model.movement.deviation_sd]),
        *np.broadcast(plan.early, values[plan.early_sd]),
        *np.broadcast(model.removals.errors, model.removals.error_sd),
    ]
    for _ in range(_MOST_TRIES):
        drawn = point.copy()
        for node, sd in independent:
            if node in place:
                drawn[place[node]] = rng.normal(0, sd)
        if plan.regional.any():
            shared, own = map(rng.standard_normal, (plan.residual.shape, plan.regional.shape))
            noise = correlated(shared, own, plan.region_correlation)
            for node, value in np.broadcast(
                plan.regional, noise * plan.yearly_sd(values)[..., None]
            ):
                if node in place:
                    drawn[place[node]] = value
        levels = np.log(np.maximum(values.current, 1e-300))
        for before, after, sd in zip(walks.before, walks.after, values[walks.sd], strict=True):
            if after in place:
                drawn[place[after]] = levels[after] = rng.normal(levels[before], sd)
        steps = model.deviations
        for before, after, sd in zip(steps.before, steps.after, values[steps.sd], strict=True):
            if after in place:
                drawn[place[after]] = rng.normal(drawn[place[before]] if before in place else 0, sd)
        for nodes, is_summed in zip(plan.all_residuals.T, plan.sums_to_zero.T, strict=True):
            if summed := [place[node] for node in nodes[is_summed] if node in place]:
                drawn[summed] -= drawn[summed].mean()
        if yields_the_catches(assessment.evaluate(drawn[None])):
            return np.asarray(np.clip(drawn, assessment.lower, assessment.upper))
    raise InputError(
        f"In none of {_MOST_TRIES} simulated histories could the stock yield its catches. "
        "Raise K, or simulate from a fit."
    )


def yields_the_catches(truth: Evaluation) -> bool:
    recorded = truth.history.recorded_catch.sum(-1)
    return bool((truth.history.catch[0].sum(-1) >= recorded * (1 - _TOLERATED_SHORTFALL)).all())


def _split_catch(
    scenario: ScenarioInputs, assessment: Assessment, truth: Evaluation
) -> pd.DataFrame:
    """The catch table, with the chosen fleets' catches split as the true population gave them."""
    settings, model, design = scenario.settings, assessment.model, scenario.settings.simulation
    if not model.removals.are_masses:
        raise InputError(
            f"{scenario.name}: simulation.catch_by_sex and catch_by_region cannot split catches "
            "that are pooled or in numbers. Remove them."
        )
    years, fleets = np.arange(len(settings.model.years)), list(settings.fleets)
    fishing, mortality = model.fishing(truth.rates, years), truth.rates.biology.in_year(years)[0]
    if mortality is None:
        mortality = truth.rates.biology.mortality[..., None, :, :, :]
    alive = np.exp(-mortality / 2)[..., None, :]
    if model.is_continuous:
        total = mortality[..., None, :] - np.log1p(-truth.history.fished)
        alive = -np.expm1(-total) / total
    mid_year = truth.history.numbers * alive
    biomass = np.einsum(
        "...sgra,...skga,...kr->...sgrk", mid_year, fishing.selected_mass, fishing.regions
    )
    caught = model.removals.by_fleet(
        biomass[0] * truth.history.fished_proportion[0, :, :, None, None], len(fleets)
    )
    sexes, regions, rows = np.array(settings.model.sexes), np.array(settings.model.regions), []
    for row in scenario.frames["catch"].to_dict("records"):
        row = {"sex": "", "region": ""} | row
        year = row["year"]
        species = list(settings.species).index(row["species"])
        fleet = row["fleet"]
        reach = settings.reach(fleet, row["region"]) | settings.model.is_pooled(year)
        own = caught[year - settings.model.first_year, species, :, :, fleets.index(fleet)]
        own = own * reach * ((sexes == row["sex"]) | (row["sex"] == ""))[:, None]
        by_sex = fleet in design.catch_by_sex and not row["sex"]
        by_region = fleet in design.catch_by_region and not settings.model.is_pooled(year)
        for sex, place in product(
            sexes if by_sex else [None], regions[reach] if by_region else [None]
        ):
            part = own[(sexes == sex) | (sex is None)][:, (regions == place) | (place is None)]
            share = part.sum() / own.sum() if own.any() else 0.0
            labels = {"sex": sex or row["sex"], "region": place or row["region"]}
            rows.append(row | labels | {"catch_kt": row["catch_kt"] * share})
    return pd.DataFrame(rows)
