"""The data that a refit in the loop had, as a scenario that `fit` takes on its own."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import hakesim as hs
from hakesim.mse.procedures.manager_data import SampleRequest
from hakesim.mse.procedures.wrappers import Wrapper

_MEASURES = {"cpue": ("cpue", "cpue"), "survey": ("survey_biomass", "biomass_kt")}


@dataclass(frozen=True)
class Recording(Wrapper):
    """Keeps what managers knew, by year and replicate."""

    known: dict = field(default_factory=dict)

    def decide(self, known):
        for place, replicate in enumerate(known.labels["replicate"]):
            self.known[known.year, int(replicate)] = known.subset(np.array([place]))
        return super().decide(known)


def _as_surveyed(rows, old, known):
    """With each series' mean CV and last gear. Managers see it as by the reference gear."""
    keys, seen = ["species", "survey"], known.dataset().survey_biomass.isel(replicate=0)
    last = old.sort_values("year").groupby(keys).last()
    last["ratio"] = [x.biomass_kt / seen.loc[x.year, *x.Index].item() for x in last.itertuples()]
    last["cv"] = np.sqrt(((old.se_kt / old.biomass_kt) ** 2).groupby([old[k] for k in keys]).mean())
    rows = rows.join(last[[c for c in ("ratio", "cv", "gear") if c in last]], keys)
    rows["biomass_kt"] *= rows.pop("ratio")
    return rows.assign(se_kt=rows.biomass_kt * rows.pop("cv"))


def tables(scenario, known):
    """The scenario's tables, with the rows that the projection added. Its catches are not late."""
    found, last = scenario.tables, int(scenario.tables["catch"].year.max())
    seen = known.dataset().isel(replicate=0, drop=True).sel(year=slice(last + 1, None))

    def add(kind, rows):
        source = "survey" if kind == "survey" else "fleet"
        labels = found[kind].groupby(source).last().drop(columns=rows.columns, errors="ignore")
        found[kind] = pd.concat(
            [found[kind], rows.dropna().join(labels, source)], ignore_index=True
        )

    def long(name, value, **names):
        return seen[name].to_dataframe(value).reset_index().rename(columns=names)

    add("catch", long("catch", "catch_kt").query("catch_kt > 0"))
    for kind, (record, value) in _MEASURES.items():
        if kind in found:
            old = found[kind]
            rows = long(record, next(column for column in old if column.startswith(value)))
            if kind == "survey":
                rows = _as_surveyed(rows.dropna(), old, known)
            add(kind, rows)
    if "indices" in found:
        rows, old = long("indices", "value", index_name="series").dropna(), found["indices"]
        cv = np.sqrt(((old.se / old.value) ** 2).groupby(old.series).mean())
        # Managers see each index at its first q, and the table has it as it was measured.
        latest = old.sort_values("year").groupby("series").last()
        past = known.dataset().indices.isel(replicate=0).to_pandas()
        past = {n: past[n][year] for n, year in latest.year.items()}
        rows["value"] *= rows.series.map((latest.value / pd.Series(past)).fillna(1))
        found["indices"] = pd.concat([old, rows.assign(se=rows.value * rows.series.map(cv))])
    for request in (each for each in known.requested if isinstance(each, SampleRequest)):
        old, sexes = found[f"{request.by}s"], known.monitoring.classes["sex"]
        latest = old[old.source == request.source].nlargest(1, "year")
        for year in seen.year.values:
            counts = known.requested_series(request, year, year)[0, ..., 0]
            sex, place = np.indices(counts.shape).reshape(2, -1)
            rows = latest.iloc[0 * sex].assign(
                year=year, **{request.by: known.monitoring.classes[request.by][place]}
            )
            rows = rows.assign(sex=sexes[sex]) if request.by_sex else rows
            size = old[(old.source == request.source) & (old.year == latest.year.item())]
            amount = "count" if "count" in old else "proportion"
            rows[amount] = counts.ravel() / counts.sum() * size[amount].sum()
            if counts.sum() > 0:
                found[f"{request.by}s"] = pd.concat([found[f"{request.by}s"], rows])
    for kind in {"mass", "mid_year_mass"} & found.keys():
        latest = found[kind][found[kind].year == last]
        found[kind] = pd.concat([found[kind], *(latest.assign(year=y) for y in seen.year.values)])
    return found


def scenario_of(scenario, known):
    changes = {"model.last_year": known.year - 1}
    return hs.load_scenario(scenario, data=tables(scenario, known), changes=changes)


def estimates(scenario, known):
    """What the loop stores, from a fit that starts afresh."""
    fit = hs.fit(scenario_of(scenario, known))
    assert fit.converged
    model = hs.operating_model(fit, replicates=1, parameter_uncertainty=False)
    spawners = (model.numbers * model.maturity * model.stock_mass * model.spawns).sum(
        ["sex", "region", "age", "replicate"]
    )
    names = ("unfished_spawning_biomass", "spawning_biomass_msy", "fished_proportion_msy")
    return {"spawning_biomass": spawners.values} | {name: fit[name].values for name in names}
