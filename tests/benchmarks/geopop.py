"""GeoPop on simulated hauls, beside TMB. The default size takes TMB about twenty minutes.

python tests/benchmarks/geopop.py [HAULS YEARS CLASSES CELL_KM]
"""

import sys
import tempfile

import numpy as np
from timing import cold_environment, in_process, run_tmb

import hakesim as hs
from hakesim.surveys.geopop.model import parameters
from hakesim.surveys.geopop.result import restore

SIZE = (1500, 7, 26, 80)
PROGRAM = """
import sys, time
import hakesim as hs
count, years, classes, cell_km = map(int, sys.argv[2:])
stations = hs.benguela_stations(count, range(2000, 2000 + years))
shared = {"classes": range(5, 6 + 2 * classes, 2), "grid": hs.sea_grid(stations, cell_km=cell_km)}
hauls, fit_geopop = hs.simulate_hauls(stations, **shared)[0], hs.fit_geopop
start = time.perf_counter()
fit = fit_geopop(hauls, **shared)
print(time.perf_counter() - start)
hs.save(fit, sys.argv[1], overwrite=True)
"""


def tmb_input(design):
    lower, start, upper = parameters.limits(design)
    classes, cells = len(design.lengths), len(design.space)
    sizes = {
        "field": cells * len(design.years),
        "nugget": len(design.cell),
        "spectrum": len(design.survey_times),
    }
    rate = (design.counts.sum() + 1) / np.exp(design.log_effort).sum() / classes
    named = ("counts", "log_effort", "cell", "survey", "survey_year", "years", "lengths")
    return {
        "data": {name: np.ravel(getattr(design, name)) for name in named}
        | {"survey_step": np.floor(32 * design.survey_times), "links": design.space.links.ravel()}
        | {"eigenvalues": design.space.modes[0], "level": np.log(rate)}
        | {"length_unit": np.ptp(design.edges) / 20},
        "parameters": {"point": start} | {n: np.zeros(size * classes) for n, size in sizes.items()},
        "random": list(sizes),
        "lower": lower,
        "upper": upper,
        "step": 1e-3,
    }


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        command = [
            sys.executable,
            "-c",
            PROGRAM,
            f"{folder}/fit.nc",
            *map(str, sys.argv[1:] or SIZE),
        ]
        cold, (_, peak, warm) = (
            in_process(command, env=cold_environment(folder)) for _ in range(2)
        )
        fit = hs.open(f"{folder}/fit.nc")
    prior = restore(fit).prior
    print(
        f"{dict(fit.abundance.sizes)}, {fit.sizes['haul']} hauls, {fit.hessian} Hessian", flush=True
    )
    tmb = run_tmb("geopop", tmb_input(prior.design))
    errors = fit.se.values / abs(parameters.reported(prior.point, prior.design)[1])
    print(f"−ln L: hakesim {float(fit.nll):.3f}, TMB {tmb['nll']:.3f}")
    print(f"standard errors over TMB's: {(errors / np.array(tmb['se'], float)).round(2)}")
    ours, theirs = float(warm), tmb["seconds"]
    assert fit.converged and abs(fit.nll - tmb["nll"]) < 0.01
    print(f"{ours:.1f} s beside {theirs:.0f} s: {theirs / ours:.0f} times faster")
    print(f"{peak:.2f} GB beside {tmb['gb']:.2f} GB: {peak / tmb['gb']:.2f} of the memory")
    print(
        f"with compilation: {float(cold[2]):.0f} s beside {tmb['seconds'] + tmb['compile']:.0f} s"
    )
