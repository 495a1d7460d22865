"""From a table of lengths or ages to the arrays of `Compositions`, and its rows to simulate."""

from typing import Any

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.composition_cells import CellLayout
from hakesim.estimation.likelihoods.observations import (
    Rows,
    sample_of,
    sampled_places,
    sampled_years,
)
from hakesim.population.observation import locate
from hakesim.scenario.classes import classes_for
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.schema.simulation import Sampling
from hakesim.scenario.tables.ageing import ageing_matrix, readers_of
from hakesim.scenario.tables.length_distribution import stated_keys
from hakesim.scenario.tables.occasions import sample_keys, sampled_sources
from hakesim.scenario.tables.samples import JUVENILE, ONLY, amount, is_conditional, length_ranges


def sample_rows(kind: str, scenario: ScenarioInputs) -> pd.DataFrame:
    """One row for each sample with fish in it, in the order that `Compositions` holds them."""
    rows = scenario.tables[kind].rows
    stated = rows.sample_size if "sample_size" in rows else np.nan
    readers = readers_of(rows, scenario.settings) if kind == "ages" else ""
    found = (
        rows.assign(total=amount(rows), sexed=rows.sex != "", size=stated, reader=readers)
        .groupby(sample_keys(rows), as_index=False, dropna=False)
        .agg(
            {"total": "sum", "sexed": "any", "size": "max"}
            | dict.fromkeys(["gear", "reader", "sex"], "first")
        )
    )
    found["only"] = found.sex.str.removeprefix(ONLY).where(found.sex.str.startswith(ONLY), "")
    found["conditional"] = is_conditional(found)
    found["size"] = found["size"].fillna(found.total if "count" in rows else 0.0)
    found["series"] = [_series_label(kind, row) for row in found.itertuples()]
    return found[found.total > 0].sort_values(["series", "year"]).reset_index(drop=True)


def _series_label(kind: str, row: Any) -> str:
    whose = row.source, row.species or "pooled", row.region, getattr(row, "catch_part", "")
    how = "by sex" * row.sexed, "at length" * row.conditional
    return " ".join(filter(None, [kind, *whose, *how]))


def table_arrays(kind: str, scenario: ScenarioInputs, graph: ParameterGraph) -> dict[str, Any]:
    """The fields of `Compositions`."""
    settings, options = scenario.settings, getattr(scenario.settings, kind)
    classes, found = classes_for(kind, settings), sample_rows(kind, scenario)
    member, series = pd.factorize(found.series)

    def option(key: str, default: Any) -> np.ndarray:
        given = [options.option(source, key) for source in found.source]
        return np.array([default if value is None else value for value in given])

    def by_series(by_sample: np.ndarray) -> np.ndarray:
        return by_sample[np.unique(member, return_index=True)[1]]

    def met(source: str) -> list[str]:
        return [name for name in settings.species if name in settings.selectivity(source)]

    looks = [
        (number, place, sample_of(row, species))
        for number, row in enumerate(found.itertuples())
        for place, species in enumerate([row.species] if row.species else met(row.source))
    ]
    unsorted = locate([look for *_, look in looks], settings)
    looks = [looks[place] for place in np.lexsort([unsorted.species, unsorted.timing])]
    parts = np.full((len(found), 1 + max(place for _, place, _ in looks)), -1)
    for position, (number, place, _) in enumerate(looks):
        parts[number, place] = position

    rows = scenario.tables[kind].rows.merge(found[sample_keys(found)].reset_index(names="number"))
    sex = rows.sex.str.removeprefix(ONLY).map(
        {name: g for g, name in enumerate(settings.model.sexes)} | {"": 0, JUVENILE: 0}
    )
    counted = np.zeros((len(found), len(settings.model.sexes), len(classes.labels)))
    np.add.at(counted, (rows.number, sex, classes.of(rows[kind.removesuffix("s")])), amount(rows))

    read = [(look.species, found.reader[number]) for number, _, look in looks]
    matrices = {
        each: ageing_matrix(settings, scenario.tables, *each) @ classes.members
        for each in (set(read) if any(found.reader) else ())
    }
    shared_theta = graph.optional(f"{kind}.theta", ONE)
    is_juvenile = classes.labels < option("juvenile_below", 0)[:, None]
    only = found.only.to_numpy(str)[:, None]
    layout = CellLayout(
        sexes=(only == "") | (only == np.array(settings.model.sexes)),
        ends=classes.of(np.c_[option("minus", 0), option("plus", np.inf)]),
        unsexed=(is_juvenile & (only == "")) | ~found.sexed.to_numpy(bool)[:, None],
    ).with_tails(counted, option("tail_share", -1.0), option("tail_classes", 0))
    sizes = found["size"].to_numpy(float) * option("sample_size_factor", 1.0)
    grid, chosen = settings.model.lengths, found.iloc[[number for number, *_ in looks]]
    samples, keys = locate([look for *_, look in looks], settings), None
    if kind == "lengths" and (table := scenario.tables.get("length_distribution")):
        stated, which = stated_keys(table, settings)
        keys = stated[which[samples.year, samples.species]]
    return dict(  # noqa: C408
        kind=kind,
        components=tuple(series),
        member=member,
        year=found.year.to_numpy(int) - settings.model.first_year,
        samples=samples,
        stated_keys=keys,
        parts=parts,
        classes=classes.members,
        ageing_error=np.array([matrices[each] for each in read]) if any(found.reader) else None,
        labels=classes.labels,
        lengths=length_ranges(chosen, grid.midpoints) if grid and found.conditional.any() else None,
        layout=layout,
        added=layout.padded * option("added_constant", 0.0).astype(float)[:, None, None],
        saturates=option("saturating", False),
        likelihood=option("likelihood", ""),
        francis=by_series(option("reweight", "none") == "francis"),
        theta=np.array(
            [graph.optional(f"{kind}.sources.{s}.theta", shared_theta) for s in found.source]
        ),
        observed=layout.pooled(counted) / found.total.to_numpy()[:, None, None],
        sample_size=np.maximum(sizes, option("least_sample_size", 0.0) * (sizes > 0)),
        weight=by_series(option("weight", 1.0)).astype(float),
        used=np.ones(len(found)),
    )


def planned_samples(kind: str, scenario: ScenarioInputs) -> Rows:
    settings = scenario.settings
    sources = sampled_sources(settings)
    for plan in getattr(settings.simulation, kind) or [Sampling(source=s) for s in sources]:
        discards = any(fleet.retention for fleet in settings.fleets.values())
        part = {"catch_part": "retained"} if discards else {}
        for species in settings.selectivity(plan.source) if plan.by_species else [""]:
            years = sampled_years(scenario, plan.source, species, plan.years)
            for year, place in sampled_places(
                scenario, plan.source, species, years, plan.by_region
            ):
                yield (
                    {
                        "year": year,
                        "region": place,
                        "source": plan.source,
                        "species": species,
                        "sex": settings.model.sexes[0] if plan.by_sex else "",
                        kind.removesuffix("s"): classes_for(kind, settings).labels[0],
                        "count": plan.sample_size,
                    }
                    | ({"reader": plan.reader} if plan.reader and kind == "ages" else {})
                    | part
                )
