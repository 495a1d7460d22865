"""The 2016 model with all 179 parameters and their standard errors, on simulated data, beside TMB.

Each fits three sets, from one start.

python tests/benchmarks/full_fit.py
"""

import runpy
import sys
import tempfile
import time

import numpy as np
from timing import HERE, cold_environment, in_process, run_tmb

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.parameter_graph import ONE

PROGRAM = """
import sys, time
import hakesim as hs
hs.fit(sys.argv[1])
print(time.time())
start = time.perf_counter()
hs.save(hs.fit(sys.argv[1]), sys.argv[2])
print(time.perf_counter() - start)
"""
LIKELIHOOD_ALONE = runpy.run_path(HERE.parent / "hake.py")["LIKELIHOOD_ALONE"]
GROWTH = "reference_length rate age_at_zero_length sd_age_0 sd_young sd_old"
GROWTH += " mass_coefficient mass_exponent"


def population_data(assessment):
    model, priors = assessment.model, assessment.priors
    parameters, biology, selectivity = model.parameters, model.biology, model.selectivity
    growth, curves = biology.growth, selectivity.by_length
    plan, values = model.recruitment, parameters.values(assessment.start)
    years, species, removals = model.removals.catch.shape
    sexes, ages = biology.spawns.shape[1], biology.spawns.shape[3]
    formulas = [
        (node, *step[:, node])
        for step in parameters.operands
        for node in np.flatnonzero((step[0] != np.arange(step.shape[1])) | (step[1] != ONE))
    ]
    return {
        "sizes": [
            years,
            species,
            sexes,
            ages,
            len(growth.lengths),
            removals,
            *selectivity.blend.shape[:0:-1],
        ],
        "stated": parameters.stated,
        "estimated": parameters.nodes,
        "scale": [("linear", "log", "inverse_square").index(each) for each in parameters.scales],
        "formulas": formulas,
        "growth": [growth.curve[name] for name in GROWTH.split()],
        **{n: getattr(growth, n) for n in ("reference_age", "old_sd_weight", "lengths", "edges")},
        "maturity": growth.spawning.maturity,
        "spawns": biology.spawns,
        "mortality": biology.mortality.ends,
        "old_weight": biology.mortality.old_weight,
        "shape": curves.shape,
        "height": curves.scale,
        "blend": selectivity.blend * (curves.form[:, None, :, 0, 0] != ""),
        "recruitment": [plan.unfished_level, plan.steepness, plan.shape],
        "residual": plan.residual,
        "residual_sd": plan.yearly_sd(values),
        "has_residual": plan.has_residual,
        "catches": model.removals.catch,
        "row": selectivity.rows[0, :-1, 0][..., model.removals.fleet],
        "limit": model.fishing_limit,
        "penalty": list(assessment.penalties.weights.values()),
        "prior_node": priors.nodes,
        "prior_centre": priors.centre,
        "prior_sd": priors.sd,
    }


def composition_data(tables, firsts, lengths):
    """Each sample's cell for every sex and size, and each cell's group and observation."""
    found = {
        name: [] for name in ("composition", "cell", "group", "root_observed", "series_weight")
    }
    width = max(table.observed[0].size for table in tables)
    for table, first in zip(tables, firsts, strict=True):
        sexes, classes = table.observed.shape[1:]
        for n, (ends, unsexed) in enumerate(
            zip(table.layout.ends, table.layout.unsexed, strict=True)
        ):
            parts = [first + part if part >= 0 else -1 for part in [*table.parts[n], -1][:2]]
            found["composition"].append(
                [len(found["series_weight"]) + table.member[n], *parts, table.kind == "ages"]
            )
            place = np.clip(table.classes.argmax(1), *ends)
            cells = np.arange(sexes)[:, None] * classes * ~unsexed[place] + place
            found["cell"].append(np.pad(cells, ((0, 0), (0, lengths - len(place)))))
            group = np.where(unsexed, sexes, np.arange(sexes)[:, None]).ravel()
            group[np.setdiff1d(np.arange(len(group)), cells)] = -1
            found["group"].append(np.pad(group, (0, width - len(group)), constant_values=-1))
            found["root_observed"].append(np.resize(np.sqrt(table.observed[n] + 1e-10), width))
        found["series_weight"] += list(table.weight)
    return found


def observation_data(assessment):
    indices, keys, tables = (
        assessment.indices,
        assessment.data["age_length_keys"],
        [assessment.data[kind] for kind in ("lengths", "ages") if kind in assessment.data],
    )
    looks = [indices.samples, indices.combined.deep, *(t.samples for t in tables), keys.samples]
    firsts = np.cumsum([0, *(len(each.year) for each in looks)])
    spans = keys.classes.argmax(0), len(keys.classes) - 1 - keys.classes[::-1].argmax(0)
    matrix = np.searchsorted(keys.ends, np.arange(len(keys.sample)), "right") - 1
    return composition_data(tables, firsts[2:-2], len(keys.classes)) | {
        "samples": np.vstack(
            [np.c_[s.year, s.species, s.rows(assessment.model), s.timing, s.fleet] for s in looks]
        ),
        "elapsed": np.concatenate([each.elapsed for each in looks]),
        "kind": [("cpue", "survey", "combined_cpue").index(each.kind) for each in indices.series],
        "member": indices.member,
        "log_index": indices.log_observed,
        "sampling": indices.sampling_variance,
        "gear_ratio": indices.gear_ratio,
        "extra_variance": indices.additional_variance,
        "minimum_sd": np.where(indices.works_out_sd, indices.minimum_sd, 1.0),
        "zones": indices.combined.parameters,
        "q_ratio": indices.combined.q_ratio,
        "zone_catch": indices.combined.catch,
        "aged": np.c_[
            firsts[-2] + keys.sample,
            keys.sexes.argmax(1),
            *(each[keys.length_class] for each in spans),
            matrix,
        ],
        "ages_read": keys.observed,
        "ageing_error": keys.ageing_error,
        "key_weight": keys.weight,
    }


def simulated(seed):
    """Without the priors, which the TMB model lacks, and with one start."""
    scenario = hs.load_scenario("reference-2016", changes=LIKELIHOOD_ALONE)
    found = hs.simulate(hs.fit(scenario), seed=seed).scenario
    return hs.load_scenario(found, changes={"fitting.restarts": False})


def tmb_input(assessment):
    data = population_data(assessment) | observation_data(assessment)
    return {
        "data": {name: np.ravel(np.array(values, dtype=float)) for name, values in data.items()},
        "parameters": {"working": assessment.start},
        "lower": np.maximum(assessment.lower, -1e300),
        "upper": np.minimum(assessment.upper, 1e300),
        "step": 1e-6,
    }


def compare(seed, folder):
    """Whether the two reach the same optimum. The first set also times their compilation."""
    simulated(seed).write(data := f"{folder}/data-{seed}")
    assessment, _ = build_assessment(load_inputs(data))
    began, command = time.time(), [sys.executable, "-c", PROGRAM, data, f"{data}/fit.nc"]
    ended, warm = map(float, in_process(command, env=cold_environment(folder))[2].split())
    fit, tmb = hs.open(f"{data}/fit.nc"), run_tmb("assessment", tmb_input(assessment), folder)
    first = assessment.evaluate(assessment.start[None]).nll[0]
    np.testing.assert_allclose(tmb["first_nll"], first, rtol=1e-9)
    biomass = fit.spawning_biomass.transpose("year", "species")
    theirs = np.exp(tmb["reported"][: biomass.size]).reshape(biomass.shape)
    errors = np.array(tmb["reported_se"][: biomass.size], float).reshape(biomass.shape) * theirs
    print(f"Set {seed}. −ln L: hakesim {float(fit.nll.sum()):.3f}, TMB {tmb['nll']:.3f}")
    print(f"last biomass: {biomass.values[-1].round(1)} and {theirs[-1].round(1)} kt")
    print(f"its errors: {fit.spawning_biomass_se.values[:, -1].round(1)} and {errors[-1].round(1)}")
    cold, fitting, whole = ended - began, tmb["seconds"], tmb["compile"] + tmb["seconds"]
    print(
        f"warm: {warm:.1f} s beside {fitting:.0f} s, {fitting / warm:.1f} times faster", flush=True
    )
    if tmb["compile"]:
        print(f"cold: {cold:.0f} s beside {whole:.0f} s, {whole / cold:.1f} times faster")
    return bool(fit.converged and abs(fit.nll.sum() - tmb["nll"]) < 0.05)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        assert sum(compare(seed, folder) for seed in (1, 2, 3))
