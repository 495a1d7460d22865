"""Run the diagnostics of a fit."""

import operator

import numpy as np
import xarray as xr

from hakesim.errors import whole_number
from hakesim.estimation.assessment import merged, restore
from hakesim.estimation.diagnostics.jitter import jitter_study
from hakesim.estimation.diagnostics.profile import Profiles, default_profiles, profile_study
from hakesim.estimation.diagnostics.retrospective import retrospective_study
from hakesim.estimation.diagnostics.self_test import self_test_study
from hakesim.estimation.verdicts.checks import warn_of_failures
from hakesim.io.stores.results import require_result, with_variables
from hakesim.parallel import Progress, run_tasks
from hakesim.population.summary import in_spawning_unit


def diagnose(
    fit: xr.Dataset,
    *,
    jitters: int = 20,
    peels: int = 5,
    profiles: Profiles | None = None,
    self_tests: int = 20,
    seed: int = 1,
    workers: int | None = None,
    progress: Progress | None = None,
) -> xr.Dataset:
    r"""Add residuals, jitters, a retrospective, profiles and a self-test to a fit.

    `verdicts` judges them, and `write_report` draws them. Residuals are always worked out. Give 0,
    or an empty list of profiles, to leave out any of the others.

    Parameters
    ----------
    fit
        The result of `fit`, for one model.
    jitters
        The number of refits from randomly moved starting values.
    peels
        The most years of data to remove, one more at a time, for the retrospective and hindcast.
    profiles
        Parameter names, or ``species.NAME.depletion``; or a mapping from those to the values to
        try. The default is each species' depletion in the last year, or its unfished spawning
        biomass if random effects are integrated out.
    self_tests
        The number of refits to data simulated from this fit.
    seed
        For the starting values, the simulated data and the randomised residuals.
    workers
        Threads to use. The default is the active ``distributed.Client``, or else all cores.
    progress
        Called as ``progress(stage, done, total)`` as the work goes on. The default shows nothing.

    Returns
    -------
    xarray.Dataset
        The fit with more variables, such as `residual_index` (series, year), `jitter_nll`
        (jitter), `retrospective_rho_spawning_biomass` (species), `hindcast_mase` (series),
        `profile_nll` (profile, profile_point, component) and `self_test_error` (self_test, year,
        species).

    Notes
    -----
    With :math:`P` peels, a last year :math:`Y`, and :math:`B^{(p)}` the spawning biomass fitted
    without the last :math:`p` years of data, Mohn's ρ is

    .. math:: \rho = \frac{1}{P} \sum_{p=1}^{P} \frac{B^{(p)}_{Y-p} - B_{Y-p}}{B_{Y-p}}
    """
    require_result(fit, "fit")
    fitted = restore(fit)
    streams = np.random.default_rng(whole_number("seed", seed, 0)).spawn(3)
    profiles = default_profiles(fitted.assessment) if profiles is None else profiles
    studies = [profile_study(fit, fitted, profiles)] if len(profiles) else []
    if whole_number("jitters", jitters, 0):
        studies.append(jitter_study(fitted.assessment, jitters, streams[0]))
    if whole_number("peels", peels, 0):
        studies.append(retrospective_study(fitted, peels))
    if whole_number("self_tests", self_tests, 0):
        studies.append(self_test_study(fitted, self_tests, streams[1]))

    tasks = [task for study in studies for task in study.tasks]
    results = iter(run_tasks(operator.call, tasks, "Diagnosing", workers, progress))
    parts = [study.gather([next(results) for _ in study.tasks]) for study in studies]
    found, settings = fitted.assessment.evaluate(fitted.point[None]), fitted.scenario.settings
    data = fitted.assessment.data.items()
    residuals = merged(each.residuals(found.fits[n], settings, streams[2]) for n, each in data)
    for part in [*parts, residuals.drop_vars(list(residuals.coords))]:
        fit = with_variables(fit, in_spawning_unit(part, settings.model.spawning_unit))
    fit.attrs = fit.attrs | {"diagnostics_seed": seed}
    warn_of_failures(fit)
    return fit
