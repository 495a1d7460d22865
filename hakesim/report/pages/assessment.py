"""What the report of fits, operating models and projections holds."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.estimation.reference_set import Member
from hakesim.estimation.verdicts.original import original_verdicts
from hakesim.report.embedding import Image, embedded
from hakesim.report.figures import fits as fit_figures
from hakesim.report.figures.original import beside_original
from hakesim.report.findings.results import Findings
from hakesim.report.findings.status import Status, status_summary
from hakesim.report.names import Wording
from hakesim.report.pages import captions
from hakesim.report.pages.explorer import explorer_content
from hakesim.report.pages.operating_models import model_content
from hakesim.report.pages.projections import mse_content
from hakesim.report.pages.regions import fit_by_region
from hakesim.report.tables import fits as tables
from hakesim.report.tables.movement import matrix_tables, movement_table
from hakesim.report.tables.projections import member_table
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import data_notes


def assessment_content(found: Findings) -> dict[str, Any]:
    fitted = [member for member in found.members if member.fit is not None]
    shown = [max(fitted, key=_standing)] if found.is_set and fitted else fitted
    return {
        "title": found.title,
        "found": found,
        "status": status_summary(found.status),
        "gauges": _gauges(found.status),
        "models": [_model(found.fits[m.name], found.checks[m.name]) for m in shown],
        "operating_models": [
            model_content(name, model, found.reference_points[name])
            for name, model in found.operating_models.items()
        ],
        "members": member_table(found.members) if found.is_set else None,
        "comparison": _comparison(found) if len(found.fits) > 1 else None,
        "mse": found.scores and mse_content(found.scores, found.fits),
        "explorer": found.scores and explorer_content(found),
        "notes": _assumptions(found),
    }


def _standing(member: Member) -> tuple[bool, float, float]:
    """A set's report shows one model in full: the heaviest, and among equals the best fit."""
    return not member.failure, round(member.weight, 9), -float(member.fit.nll.sum())  # type: ignore[union-attr]


def _gauges(found: list[Status]) -> list[dict[str, float]]:
    """Where each row's marks lie, in percent of a scale that runs from 0 to K or beyond."""
    top = np.fmax.reduce([each.depletion[1] for each in found], initial=1.0)
    marks = [
        dict(
            zip(("low", "centre", "high"), x.depletion, strict=True),
            limit=x.limit_depletion,
            msy=x.msy_depletion,
        )
        for x in found
    ]
    return [
        {name: round(min(100 * x / top, 100), 1) for name, x in each.items() if np.isfinite(x)}
        for each in marks
    ]


def _comparison(found: Findings) -> dict[str, Any]:
    return {
        "table": None if found.is_set else tables.comparison_table(found.fits),
        "figure": embedded(fit_figures.comparison(found.fits)),
    }


def _assumptions(found: Findings) -> list[str]:
    notes = [note for fit in found.fits.values() for note in _notes(fit)]
    for name, model in found.operating_models.items():
        notes += [f"{name}: {line}" for line in model.attrs.get("assumed", "").splitlines()]
    return list(dict.fromkeys(notes))


def _notes(fit: xr.Dataset) -> list[str]:
    scenario, wording = load_inputs(fit), Wording(fit)
    settings, estimated = scenario.settings, set(fit.parameter.values)
    assumed = [
        f"{name} = {spec.formula or spec.value} is assumed."
        for name, spec in settings.all_parameters().items()
        if spec.assumed and name not in estimated
    ]
    priors = [
        f"{fit.attrs['scenario']} holds the {prior.year} depletion of {species.label or name} near "
        f"{prior.median:g}, by a log-normal prior with sd {prior.sd:g}."
        for name, species in settings.species.items()
        if (prior := species.depletion_prior)
    ]
    return [*settings.notes, *priors, *map(wording.sentence, data_notes(scenario) + assumed)]


def _embedded(figures: Iterable[tuple[Figure, str]]) -> list[tuple[Image, str]]:
    return [(embedded(figure), caption) for figure, caption in figures]


def _model(fit: xr.Dataset, checks: dict[str, tuple[str, str]]) -> dict[str, Any]:
    return {
        "name": fit.attrs["scenario"],
        "status": tables.status_table(fit),
        "basis": tables.interval_basis(fit),
        "status_figure": embedded(fit_figures.stock_status(fit)),
        "regions": fit_by_region(fit),
        "data_figures": _embedded(captions.figures_of(fit, captions.DATA)),
        "diagnostics": _embedded(captions.figures_of(fit, captions.DIAGNOSTICS)),
        "verdicts": tables.verdict_table(checks, fit),
        "likelihood": tables.likelihood_table(fit),
        "parameters": tables.parameter_table(fit),
        "movement": _movement(fit) if "movement" in fit else None,
        "original": _original(fit) if "original_spawning_biomass" in fit else None,
    }


def _original(fit: xr.Dataset) -> dict[str, Any]:
    return {
        "verdicts": tables.verdict_table(dict(original_verdicts(fit)), fit),
        "figure": embedded(beside_original(fit)),
        "table": tables.original_table(fit),
    }


def _movement(fit: xr.Dataset) -> dict[str, Any]:
    table = movement_table(fit)
    return {
        "figures": _embedded(captions.movement_figures(fit)),
        "table": table,
        "matrices": matrix_tables(fit),
        "bases": Counter(row[-1].text for row in table.rows),
    }
