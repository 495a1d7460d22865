"""The Namibian assessment refitted in 1,000 replicates × 20 years, and some of those fits in TMB.

python tests/benchmarks/full_feedback.py [REPLICATES]
"""

import json
import os
import runpy
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
from timing import DATA, HERE, in_process

import hakesim as hs

YEARS, IN_TMB, ALONE = 20, 3, ((2030, 0), (2038, 1), (2046, 2))
FOLLOWS = {"summer": 0, "winter": 1, "spanish_summer": 0, "spanish_winter": 1}
SDS = {
    "spanish_summer": 0.4,
    "spanish_winter": 0.4,
    "icseaf_13_14": 0.2,
    "icseaf_15": 0.2,
    "glm": 0.2,
}
PERIODS = [1964, 1974, 1984, 1998, 2002, 2006, 2010, 2014, 2018]


def tmb_data(scenario, tables):
    years, hake = (
        np.arange(1964, tables["catch"].year.max() + 1),
        scenario._inputs.document["species"]["hake"],
    )
    names = ["summer", "winter", *SDS]

    def wide(rows, index, value, labels):
        return (
            rows.pivot(index=index, columns="year", values=value)
            .reindex(index=labels, columns=years)
            .fillna(0)
        )

    blend = np.eye(len(PERIODS))[np.searchsorted(PERIODS, years, "right") - 1]
    for year in range(1989, 1998):
        blend[year - 1964, 2:4] = (1998 - year) / 10, (year - 1988) / 10
    indices = tables["indices"]
    sampled = (indices.se / indices.value) ** 2 + 1e-5
    indices = indices.assign(variance=(indices.series.map(SDS) ** 2).fillna(sampled))
    groups = []
    for source, minus in (("summer", 1), ("winter", 1), ("trawl", 2)):
        own = tables["ages"][tables["ages"].source == source]
        own = (
            own.assign(age=own.age.clip(minus, 7))
            .groupby(["year", "age"], as_index=False)
            .proportion.sum()
        )
        groups.append(wide(own, "age", "proportion", range(9)).to_numpy().T)
    masses = (
        wide(tables[n], "age", f"{n}_kg", range(9)).to_numpy().T for n in ("mass", "mid_year_mass")
    )
    return dict(zip(("mass", "mid_mass"), masses, strict=True)) | {
        "mortality": hake["mortality"],
        "maturity": hake["maturity"],
        "catches": tables["catch"].sort_values("year").catch_kt.to_numpy(),
        "blend": blend,
        "index": wide(indices, "series", "value", names).to_numpy(),
        "variance": wide(indices, "series", "variance", names).to_numpy(),
        "weight": [0.33 if "icseaf" in name else 1 for name in names],
        "follows": [FOLLOWS.get(name, 2) for name in names],
        "new_q": 2001 - 1964,
        "groups": np.array(groups),
    }


def in_tmb(folder, sets):
    (folder / "data.json").write_text(json.dumps(sets, default=lambda each: each.tolist()))
    in_process(["Rscript", HERE / "tmb" / "refit.R"], cwd=folder)
    return json.loads((folder / "found.json").read_text())


if __name__ == "__main__":
    warnings.simplefilter("ignore", hs.ResultWarning)
    sys.path.append(str(HERE.parent))
    import stand_alone

    count = int(sys.argv[1]) if sys.argv[1:] else 1000
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["HAKESIM_CACHE"], folder = f"{scratch}/cache", Path(scratch)
        example = HERE.parents[1] / "examples" / "namibia"
        prepare = runpy.run_path(example / "prepare.py")
        tables = prepare["read_tables"](DATA / "namibia-2026" / "published")
        prepare["write"](folder / "namibia", tables, example.glob("*.toml"))
        scenario = hs.load_scenario(folder / "namibia")
        fit = hs.fit(scenario)

        def timed(procedure, replicates, **more):
            start = time.perf_counter()
            runs = hs.project(fit, {"refit": procedure}, replicates=replicates, years=YEARS, **more)
            return time.perf_counter() - start, runs.squeeze()

        seconds, runs = timed(hs.assessment_rule(), count)
        failed = int(runs.bound.sel(piece="failed_fit").sum())
        print(f"{count * YEARS:,} refits on all cores, from cold: {seconds:.0f} s; {failed} failed")
        each = timed(hs.assessment_rule(), 64, workers=1, chunk_size=64)[0] / 64 / YEARS
        print(f"A refit on one core, with its reference points and the loop: {1000 * each:.1f} ms")

        timed(recording := stand_alone.Recording(hs.assessment_rule()), IN_TMB)
        gaps = [
            runs[f"estimated_{name}"].sel(year=year, replicate=replicate).item() / value[0] - 1
            for year, replicate in ALONE
            for name, value in stand_alone.estimates(
                scenario, recording.known[year, replicate]
            ).items()
        ]
        print(
            f"Beside {len(ALONE)} stand-alone fits, it differs by at most {np.abs(gaps).max():.1e}"
        )

        in_process(
            ["Rscript", HERE / "tmb" / "fit.R", HERE / "tmb" / "namibia.cpp", "compile"], cwd=folder
        )
        times, gaps = [], []
        for replicate in range(IN_TMB):
            known = (recording.known[year, replicate] for year in runs.year.values)
            found = in_tmb(
                folder, [tmb_data(scenario, stand_alone.tables(scenario, k)) for k in known]
            )
            times += found["seconds"][1:]  # the first starts from afar
            gaps += list(found["spawners"] / runs.estimated_spawning_biomass[replicate].values - 1)
        assert np.abs(gaps).max() < 1e-3, np.abs(gaps).max()
        print(
            f"TMB, without reference points: {1000 * np.mean(times):.0f} ms, which is "
            f"{np.mean(times) / each:.0f} times as long. "
            f"Its biomass is within {np.abs(gaps).max():.1e}"
        )
