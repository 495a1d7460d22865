"""From a table of lengths or ages to the arrays of `Compositions`, and its rows to simulate."""

from typing import Any

import numpy as np
import pandas as pd

from hakesim.estimation.likelihoods.observations import Rows, sampled_places, sampled_years
from hakesim.population.observation import Sample, locate
from hakesim.scenario.classes import classes_for
from hakesim.scenario.inputs import ScenarioInputs
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.schema.simulation import Sampling
from hakesim.scenario.tables.ageing import ageing_matrix, readers_of
from hakesim.scenario.tables.samples import JUVENILE, SAMPLE, amount


def sample_of(row: Any, species: str) -> Sample:
    return Sample(row.source, species, row.year, row.gear, row.region)


def sample_rows(kind: str, scenario: ScenarioInputs) -> pd.DataFrame:
    """One row for each sample with fish in it, in the order that `Compositions` holds them."""
    rows = scenario.tables[kind].rows
    stated = rows.sample_size if "sample_size" in rows else np.nan
    readers = readers_of(rows, scenario.settings) if kind == "ages" else ""
    found = (
        rows.assign(total=amount(rows), sexed=rows.sex != "", size=stated, reader=readers)
        .groupby(SAMPLE, as_index=False)
        .agg({"total": "sum", "sexed": "any", "gear": "first", "reader": "first", "size": "max"})
    )
    found["size"] = found["size"].fillna(found.total if "count" in rows else 0.0)
    found["series"] = [
        " ".join(
            filter(
                None, [kind, row.source, row.species or "pooled", row.region, "by sex" * row.sexed]
            )
        )
        for row in found.itertuples()
    ]
    return found[found.total > 0].sort_values(["series", "year"]).reset_index(drop=True)


def table_arrays(kind: str, scenario: ScenarioInputs, graph: ParameterGraph) -> dict[str, Any]:
    """The fields of `Compositions`, with `observed` as it was counted."""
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

    rows = scenario.tables[kind].rows.merge(found[SAMPLE].reset_index(names="number"))
    sex = rows.sex.map(
        {name: g for g, name in enumerate(settings.model.sexes)} | {"": 0, JUVENILE: 0}
    )
    counted = np.zeros((len(found), len(settings.model.sexes), len(classes.labels)))
    np.add.at(counted, (rows.number, sex, classes.of(rows[kind.removesuffix("s")])), amount(rows))

    read = [(look.species, found.reader[number]) for number, _, look in looks]
    matrices = {each: ageing_matrix(settings, scenario.tables, *each) for each in set(read)}
    shared_theta = graph.optional(f"{kind}.theta", ONE)
    is_juvenile = classes.labels < option("juvenile_below", 0)[:, None]
    return dict(  # noqa: C408
        kind=kind,
        components=tuple(series),
        member=member,
        year=found.year.to_numpy(int) - settings.model.first_year,
        samples=locate([look for *_, look in looks], settings),
        parts=parts,
        classes=classes.members,
        ageing_error=np.array([matrices[each] for each in read]) if any(found.reader) else None,
        labels=classes.labels,
        ends=classes.of(np.c_[option("minus", 0), option("plus", np.inf)]),
        unsexed=is_juvenile | ~found.sexed.to_numpy(bool)[:, None],
        likelihood=option("likelihood", ""),
        francis=by_series(option("reweight", "none") == "francis"),
        theta=np.array(
            [graph.optional(f"{kind}.sources.{s}.theta", shared_theta) for s in found.source]
        ),
        observed=counted,
        sample_size=found["size"].to_numpy(float),
        weight=by_series(option("weight", 1.0)).astype(float),
        used=np.ones(len(found)),
    )


def planned_samples(kind: str, scenario: ScenarioInputs) -> Rows:
    settings = scenario.settings
    sources = [name for name, each in settings.sources.items() if not getattr(each, "fleet", None)]
    for plan in getattr(settings.simulation, kind) or [Sampling(source=s) for s in sources]:
        for species in settings.selectivity(plan.source) if plan.by_species else [""]:
            years = sampled_years(scenario, plan.source, species, plan.years)
            for year, place in sampled_places(
                scenario, plan.source, species, years, plan.by_region
            ):
                yield {
                    "year": year,
                    "region": place,
                    "source": plan.source,
                    "species": species,
                    "sex": settings.model.sexes[0] if plan.by_sex else "",
                    kind.removesuffix("s"): classes_for(kind, settings).labels[0],
                    "count": plan.sample_size,
                } | ({"reader": plan.reader} if plan.reader and kind == "ages" else {})
