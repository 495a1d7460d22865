"""Simulated tables for a scenario, with the truth behind them."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.errors import InputError, refuse, whole_number
from hakesim.estimation.age_length_keys import key_groups
from hakesim.estimation.assessment import Assessment, Evaluation, build_assessment
from hakesim.estimation.composition_data import sample_rows
from hakesim.estimation.compositions import Compositions
from hakesim.estimation.indices import series_rows
from hakesim.estimation.planned_tables import planned_tables
from hakesim.estimation.simulation import (
    sizes_to_draw,
    with_new_observations,
    with_process_error,
    yields_the_catches,
)
from hakesim.io.results import coordinates, require_result, result_attributes, variable
from hakesim.population.adequacy import empty_start_problems
from hakesim.population.spatial_summary import spatial_summary
from hakesim.population.summary import summarise
from hakesim.scenario.sample_tables import JUVENILE
from hakesim.scenario.scenario import Scenario, load_scenario, stored_inputs
from hakesim.scenario.series_tables import MEASURES


class Simulation(NamedTuple):
    """A scenario with simulated tables, and the population that they were drawn from."""

    scenario: Scenario
    truth: xr.Dataset


def simulate(source: Scenario | xr.Dataset, *, seed: int, process_error: bool = True) -> Simulation:
    """Draw every table that a scenario names, in the years and series of its ``[simulation]``.

    The catches stay as recorded.

    Parameters
    ----------
    source
        A fit, whose estimates become the truth; or a scenario, whose stated values do.
    seed
        The same seed gives the same tables.
    process_error
        Draw new recruitment residuals and random walks, where those are estimated.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    base = load_scenario(source)
    designed = planned_tables(base)
    planned = load_scenario(base, data=designed)
    assessment, _ = build_assessment(planned)
    parameters = assessment.model.parameters
    stated = pd.Series(parameters.natural(assessment.start), parameters.names, dtype=float)
    if isinstance(source, xr.Dataset):
        require_result(source, "fit")
        stated.update(source.estimate.to_series())
    point = np.clip(parameters.working(stated.to_numpy()), assessment.lower, assessment.upper)

    # The errors are those that the real indices show; a series with no data gets its least sd.
    real = assessment.evaluate(point[None])
    refuse(base.name, list(empty_start_problems(planned, assessment.model, real.rates)))
    indices = assessment.indices
    recorded = dict(series_rows(base))
    has_data = np.array([series in recorded for series in indices.series], dtype=bool)
    has_data &= ~(indices.of_kind("combined_cpue") & ("combined_cpue" in designed))
    has_data |= indices.of_kind("survey")
    sd = np.where(has_data[indices.member], real.indices.sd[0], indices.minimum_sd[indices.member])
    sizes = sizes_to_draw(assessment, real)
    sizes |= {k: data.sample_size for k, data in assessment.compositions.items() if k in designed}
    if process_error:
        point = with_process_error(assessment, point, rng)
    truth = assessment.evaluate(point[None])
    if not yields_the_catches(assessment, truth):
        raise InputError(
            f"{base.name}: at these values the stock cannot yield its catches. Raise K."
        )
    drawn = with_new_observations(assessment, truth, sd, sizes, rng)

    tables = planned.tables | dict(_as_tables(planned, drawn, truth))
    simulated = load_scenario(
        planned,
        data={kind: table.assign(origin="simulated") for kind, table in tables.items()},
        changes={"data.simulated": True} | ({"remove": ["views"]} if base._settings.views else {}),
        name=f"{base.name}-simulated",
    )
    inputs = stored_inputs(simulated)
    summary = summarise(assessment.model, planned._settings, truth.rates, truth.history)
    if len(planned._settings.model.regions) > 1:
        summary = summary.merge(spatial_summary(planned, truth.rates, truth.history))
    summary["value"] = variable("parameter", parameters.natural(point), "1", "true value")
    summary = summary.assign_coords(coordinates(parameter=np.array(parameters.names, str)))
    attrs = result_attributes("truth") | inputs.attrs | {"seed": seed}
    return Simulation(simulated, summary.merge(inputs).assign_attrs(attrs))


def _as_tables(
    scenario: Scenario, drawn: Assessment, truth: Evaluation
) -> Iterator[tuple[str, pd.DataFrame]]:
    series: dict[str, list[pd.DataFrame]] = {}
    for number, (key, rows) in enumerate(series_rows(scenario)):
        values = np.exp(drawn.indices.log_observed[drawn.indices.member == number])
        rows = rows.assign(se=rows.se / rows.biomass * values) if key.kind == "survey" else rows
        series.setdefault(key.kind, []).append(rows.assign(**{MEASURES[key.kind]: values}))
    for kind, parts in series.items():
        yield kind, pd.concat(parts).rename(columns=scenario._tables[kind].headers)
    for kind, data in drawn.compositions.items():
        yield kind, _composition_table(scenario, data)
    if drawn.keys:
        group, age = np.nonzero(drawn.keys.observed)
        counts = drawn.keys.observed[group, age].astype(int)
        yield "age_length_keys", key_groups(scenario)[0].iloc[group].assign(age=age, count=counts)
    if scenario._settings.simulation.catch_by_sex or scenario._settings.simulation.catch_by_region:
        yield "catch", _split_catch(scenario, drawn, truth)


def _composition_table(scenario: Scenario, data: Compositions) -> pd.DataFrame:
    number, sex, place = np.nonzero(data.cells)
    samples = sample_rows(data.kind, scenario).iloc[number]
    has_sizes = data.sample_size.all()
    amounts = data.observed[number, sex, place] * (data.sample_size[number] if has_sizes else 1)
    names = np.array(scenario._settings.model.sexes)[sex]
    return samples[["year", "source", "species", "region", "gear"]].assign(
        sex=np.where(samples.sexed, np.where(data.unsexed[number, place], JUVENILE, names), ""),
        **{data.kind.removesuffix("s"): data.labels[place]},
        **{"count" if has_sizes else "proportion": amounts.round(9)},
    )


def _split_catch(scenario: Scenario, assessment: Assessment, truth: Evaluation) -> pd.DataFrame:
    """The catch table, with the chosen fleets' catches split as the true population gave them."""
    settings, model, design = scenario._settings, assessment.model, scenario._settings.simulation
    fishing, fleets = model.fishing(truth.rates, slice(None)), list(settings.fleets)
    mid_year = truth.history.numbers * truth.rates.dynamics.half_survival[..., None, :, :, None, :]
    biomass = np.einsum(
        "...sgra,...skga,...kr->...sgrk", mid_year, fishing.selected_mass, fishing.regions
    )
    caught = model.removals.by_fleet(
        biomass[0] * truth.history.fished_proportion[0, :, :, None, None], len(fleets)
    )
    sexes, regions, rows = np.array(settings.model.sexes), np.array(settings.model.regions), []
    for row in scenario.tables["catch"].to_dict("records"):
        row = {"sex": "", "region": ""} | row
        year, species, fleet = (
            row["year"],
            list(settings.species).index(row["species"]),
            row["fleet"],
        )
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
