"""From a table of lengths or ages to the arrays of `Compositions`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hakesim.estimation.compositions import Compositions
from hakesim.population.model import Model
from hakesim.population.observation import Sample, locate
from hakesim.scenario.classes import classes_for
from hakesim.scenario.parameter_graph import ONE, ParameterGraph
from hakesim.scenario.sample_tables import JUVENILE, SAMPLE, amount
from hakesim.scenario.scenario import Scenario
from hakesim.scenario.settings import Settings


def sample_of(row: Any, species: str, settings: Settings) -> Sample:
    kind = "fleet" if row.source in settings.fleets else "survey"
    return Sample(kind, row.source, species, row.year, row.gear, row.region)


def sample_rows(kind: str, scenario: Scenario) -> pd.DataFrame:
    """One row for each sample with fish in it, in the order that `Compositions` holds them."""
    rows = scenario._tables[kind].rows
    stated = rows.sample_size if "sample_size" in rows else np.nan
    found = (
        rows.assign(total=amount(rows), sexed=rows.sex != "", size=stated)
        .groupby(SAMPLE, as_index=False)
        .agg({"total": "sum", "sexed": "any", "gear": "first", "size": "max"})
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


def collect_compositions(
    kind: str, scenario: Scenario, model: Model, graph: ParameterGraph
) -> Compositions:
    settings, options = scenario._settings, getattr(scenario._settings, kind)
    classes, found = classes_for(kind, settings), sample_rows(kind, scenario)
    member, series = pd.factorize(found.series)

    def option(key: str, default: Any) -> np.ndarray:
        given = [options.option(source, key) for source in found.source]
        return np.array([default if value is None else value for value in given])

    def by_series(by_sample: np.ndarray) -> np.ndarray:
        return by_sample[np.unique(member, return_index=True)[1]]

    looks = [
        (number, place, sample_of(row, species, settings))
        for number, row in enumerate(found.itertuples())
        for place, species in enumerate([row.species] if row.species else settings.species)
    ]
    unsorted = locate([look for *_, look in looks], model, settings)
    looks = [looks[place] for place in np.lexsort([unsorted.species, unsorted.timing])]
    parts = np.full((len(found), 1 + max(place for _, place, _ in looks)), -1)
    for position, (number, place, _) in enumerate(looks):
        parts[number, place] = position

    rows = scenario._tables[kind].rows.merge(found[SAMPLE].reset_index(names="number"))
    sex = rows.sex.map(
        {name: g for g, name in enumerate(settings.model.sexes)} | {"": 0, JUVENILE: 0}
    )
    counted = np.zeros((len(found), len(settings.model.sexes), len(classes.labels)))
    np.add.at(counted, (rows.number, sex, classes.of(rows[kind.removesuffix("s")])), amount(rows))

    shared_theta = graph.optional(f"{kind}.theta", ONE)
    is_juvenile = classes.labels < option("juvenile_below", 0)[:, None]
    data = Compositions(
        kind=kind,
        series=tuple(series),
        member=member,
        year=found.year.to_numpy(int) - settings.model.first_year,
        samples=locate([look for *_, look in looks], model, settings),
        parts=parts,
        classes=classes.members,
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
    return replace(data, observed=data.pooled(counted) / found.total.to_numpy()[:, None, None])
