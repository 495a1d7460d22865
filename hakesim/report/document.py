"""The report: one HTML file with its figures inside."""

from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.compare import Fits, named_fits
from hakesim.estimation.judgement import PASS
from hakesim.estimation.verdicts import failed_checks, verdicts
from hakesim.geopop.products import Line
from hakesim.io.destination import staged
from hakesim.io.fields import FIELD_KINDS
from hakesim.io.results import require_result
from hakesim.mse.performance import performance
from hakesim.mse.project import procedure_failures
from hakesim.report import captions, fit_figures, mse_figures, tables
from hakesim.report.haul_report import haul_content
from hakesim.report.style import embedded, house_style, species_styles, words
from hakesim.scenario.overview import data_notes
from hakesim.scenario.scenario import load_scenario

HAUL_KINDS = (*FIELD_KINDS, "intercalibration")
_SIGNATURE = b'<meta name="generator" content="hakesim">'
_REFERENCE_SYMBOLS = {"unfished_spawning_biomass": "K", "spawning_biomass_msy": "B_MSY"}


def is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE in file.read(500)


def write_report(
    path: str | PathLike[str],
    fit: Fits,
    runs: xr.Dataset | None = None,
    *,
    coastline: Line | None = None,
    overwrite: bool = False,
) -> None:
    """Write a self-contained HTML report.

    Parameters
    ----------
    path
        The file to write.
    fit
        A fit, with any diagnostics and draws that it holds; or a list or dict of fits to show
        side by side. Or one or a list of GeoPop fits, other fields and intercalibrations.
    runs
        Projections from those fits.
    coastline
        For fields: the (longitude, latitude) points of the alongshore axis.
    overwrite
        Replace an earlier hakesim report. Nothing else is ever replaced.
    """
    given: list[Any] = list(
        fit.values() if isinstance(fit, dict) else fit if isinstance(fit, list | tuple) else [fit]
    )
    of_hauls = any(getattr(each, "hakesim_result", None) in HAUL_KINDS for each in given)
    for each in [*given, *([] if runs is None else [runs])] if of_hauls else ():
        require_result(each, *HAUL_KINDS)
    with staged(Path(path), overwrite, is_report) as scratch, house_style():
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("hakesim.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        if of_hauls:
            template, content = "hauls.html", haul_content(given, coastline)
        else:
            template, content = "report.html", _content(list(named_fits(fit).values()), runs)
        page = environment.get_template(template).render(content, version=version("hakesim"))
        scratch.write_text(page.lstrip(), encoding="utf-8")


def cautions(fits: Sequence[xr.Dataset]) -> list[str]:
    """What a reader must know before any figure."""
    found = []
    for fit in fits:
        if fit.attrs["data_origin"] == "simulated":
            found.append(f"{fit.attrs['scenario']} is fitted to simulated data.")
        else:
            found += tables.departures_from_published(fit)
        check = verdicts(fit).sel(check="reference points")
        if check.status != PASS:
            found.append(f"{fit.attrs['scenario']}: {check.message.item()}")
    return found


def failures(fits: Sequence[xr.Dataset], runs: xr.Dataset | None) -> list[str]:
    """Every failed check of a fit, and every procedure that failed."""
    found = [message for fit in fits for message in failed_checks(fit)]
    return found + ([] if runs is None else procedure_failures(runs))


def limit_in_words(runs: xr.Dataset) -> str:
    return f"{runs.attrs['limit_fraction']:g} {_REFERENCE_SYMBOLS[runs.attrs['limit_of']]}"


def _content(fits: list[xr.Dataset], runs: xr.Dataset | None) -> dict[str, Any]:
    models = [_model(fit) for fit in fits]
    mse = None
    if runs is not None:
        scores = performance(runs)
        for om in runs.om.values:
            own = runs.sel(om=om)
            sources = [
                place
                for place, fit in enumerate(fits)
                if fit.attrs["scenario"] == om and _texts(fit) == _texts(own)
            ]
            if not sources:
                raise InputError(f"The projections of '{om}' do not come from any of these fits.")
            models[sources[0]]["projection"] = _projection(fits[sources[0]], own, scores.sel(om=om))
        mse = {
            "replicates": runs.sizes["replicate"],
            "first_year": int(runs.year[0]),
            "last_year": int(runs.year[-1]),
            "seed": runs.attrs["seed"],
            "limit": limit_in_words(runs),
            "parameter_draws": "; ".join(dict.fromkeys(runs.parameter_draws.values)),
            "procedures": [(words(n), rule) for n, rule in runs.description.to_series().items()],
        }
    return {
        "title": fits[0].attrs["title"],
        "failures": failures(fits, runs),
        "cautions": cautions(fits),
        "notes": list(dict.fromkeys(note for fit in fits for note in _notes(fit))),
        "models": models,
        "comparison": _comparison(fits) if len(fits) > 1 else None,
        "mse": mse,
    }


def _comparison(fits: list[xr.Dataset]) -> dict[str, Any]:
    named = named_fits(fits)
    return {
        "table": tables.comparison_table(named),
        "figure": embedded(fit_figures.comparison(named)),
    }


def _texts(result: xr.Dataset) -> dict[str, str]:
    return {name: text for name, text in result.inputs.to_series().items() if text}


def _notes(fit: xr.Dataset) -> list[str]:
    scenario = load_scenario(fit)
    settings, estimated = scenario._settings, set(fit.parameter.values)
    assumed = {
        n: spec
        for n, spec in settings.all_parameters().items()
        if spec.assumed and n not in estimated
    }
    priors = [
        f"{fit.attrs['scenario']} holds the {prior.year} depletion of {species.label or name} near "
        f"{prior.median:g}, by a log-normal prior with sd {prior.sd:g}."
        for name, species in settings.species.items()
        if (prior := species.depletion_prior)
    ]
    return (
        settings.notes
        + priors
        + data_notes(scenario)
        + [f"{name} = {spec.formula or spec.value} is assumed." for name, spec in assumed.items()]
    )


def _model(fit: xr.Dataset) -> dict[str, Any]:
    checks = verdicts(fit)
    return {
        "name": fit.attrs["scenario"],
        "status": tables.status_table(fit),
        "status_figure": embedded(fit_figures.stock_status(fit)),
        "data_figures": [(embedded(f), caption) for f, caption in captions.data_figures(fit)],
        "diagnostics": [(embedded(f), caption) for f, caption in captions.diagnostics_figures(fit)],
        "verdicts": list(checks[["status", "message"]].to_dataframe().itertuples()),
        "likelihood": tables.likelihood_table(fit),
        "parameters": tables.parameter_table(fit),
        "movement": _movement(fit) if "movement" in fit else None,
        "projection": None,
    }


def _movement(fit: xr.Dataset) -> dict[str, Any]:
    figures = [(embedded(figure), caption) for figure, caption in captions.movement_figures(fit)]
    table = tables.movement_table(fit)
    return {
        "figures": figures,
        "table": table,
        "bases": Counter(row[-1].text for row in table.rows),
    }


def _projection(fit: xr.Dataset, runs: xr.Dataset, scores: xr.Dataset) -> dict[str, Any]:
    labels = {name: label for name, (label, _) in species_styles(fit).items()}
    return {
        "fishery": tables.fishery_performance(scores, labels),
        "stocks": [
            (label, tables.stock_performance(scores, name)) for name, label in labels.items()
        ],
        "trade_off": embedded(mse_figures.trade_off(fit, scores)),
        "fans": embedded(mse_figures.projection_fans(fit, runs)),
    }
