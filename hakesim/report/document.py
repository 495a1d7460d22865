"""The report: one HTML file with its figures inside."""

import base64
import io
from collections.abc import Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from matplotlib.figure import Figure

from hakesim.errors import InputError
from hakesim.estimation.verdicts import FAIL, verdicts
from hakesim.io.destination import staged
from hakesim.io.results import require_result
from hakesim.mse.performance import performance
from hakesim.report import fit_figures, mse_figures, tables
from hakesim.report.style import house_style, species_styles, words
from hakesim.scenario.scenario import load_scenario

_SIGNATURE = b'<meta name="generator" content="hakesim">'
_REFERENCE_SYMBOLS = {"unfished_spawning_biomass": "K", "spawning_biomass_msy": "B_MSY"}


def is_report(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return _SIGNATURE in file.read(500)


def write_report(
    path: str | PathLike[str],
    fit: xr.Dataset | Sequence[xr.Dataset],
    runs: xr.Dataset | None = None,
    *,
    overwrite: bool = False,
) -> None:
    """Write a self-contained HTML report.

    Parameters
    ----------
    path
        The file to write.
    fit
        A fit, or several to show side by side.
    runs
        Projections from those fits.
    overwrite
        Replace an earlier hakesim report. Nothing else is ever replaced.
    """
    fits = [fit] if isinstance(fit, xr.Dataset) else list(fit)
    for each in fits:
        require_result(each, "fit")
    with staged(Path(path), overwrite, is_report) as scratch, house_style():
        environment = jinja2.Environment(
            loader=jinja2.PackageLoader("hakesim.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
        )
        page = environment.get_template("report.html").render(_content(fits, runs))
        scratch.write_text(page.lstrip(), encoding="utf-8")


def cautions(fits: Sequence[xr.Dataset]) -> list[str]:
    """What a reader must know before any figure."""
    found = []
    for fit in fits:
        if fit.attrs["data_origin"] == "simulated":
            found.append(f"{fit.attrs['scenario']} is fitted to simulated data.")
        else:
            found += tables.departures_from_published(fit)
    return found


def failures(fits: Sequence[xr.Dataset], runs: xr.Dataset | None) -> list[str]:
    """Every failed check of a fit, and every procedure that failed."""
    found = []
    for fit in fits:
        checks = verdicts(fit)
        messages = checks.message.values[checks.status == FAIL]
        found += [f"{fit.attrs['scenario']} failed a check. {message}" for message in messages]
    if runs is not None:
        notes = runs.failure.transpose("om", "procedure").to_series()
        found += [f"{name}, on {om}: {note}" for (om, name), note in notes.items() if note]
    return found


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
                if fit.attrs["scenario"] == om and _texts(fit).items() <= _texts(own).items()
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
            "parameter_draws": runs.attrs["parameter_draws"],
            "procedures": [(words(n), rule) for n, rule in runs.description.to_series().items()],
        }
    return {
        "title": fits[0].attrs["title"],
        "version": version("hakesim"),
        "failures": failures(fits, runs),
        "cautions": cautions(fits),
        "notes": list(dict.fromkeys(note for fit in fits for note in _notes(fit))),
        "models": models,
        "mse": mse,
    }


def _texts(result: xr.Dataset) -> dict[str, str]:
    return dict(zip(result.input_file.values, result.inputs.values, strict=True))


def _notes(fit: xr.Dataset) -> list[str]:
    settings = load_scenario(fit)._settings
    assumed = {name: spec for name, spec in settings.all_parameters().items() if spec.assumed}
    return settings.notes + [
        f"{name} = {spec.formula or spec.value} is assumed." for name, spec in assumed.items()
    ]


def _model(fit: xr.Dataset) -> dict[str, Any]:
    checks = verdicts(fit)
    data_figures = []
    if fit.sizes["series"]:
        caption = (
            "Each index and, as a line, the model's prediction. "
            "A survey's prediction allows for the gear used in each year."
        )
        data_figures.append((_embedded(fit_figures.index_fits(fit)), caption))
    return {
        "name": fit.attrs["scenario"],
        "status": tables.status_table(fit),
        "status_figure": _embedded(fit_figures.stock_status(fit)),
        "data_figures": data_figures,
        "verdicts": list(checks[["status", "message"]].to_dataframe().itertuples()),
        "likelihood": tables.likelihood_table(fit),
        "parameters": tables.parameter_table(fit),
        "projection": None,
    }


def _projection(fit: xr.Dataset, runs: xr.Dataset, scores: xr.Dataset) -> dict[str, Any]:
    labels = {name: label for name, (label, _) in species_styles(fit).items()}
    return {
        "fishery": tables.fishery_performance(scores, labels),
        "stocks": [
            (label, tables.stock_performance(scores, name)) for name, label in labels.items()
        ],
        "trade_off": _embedded(mse_figures.trade_off(fit, scores)),
        "fans": _embedded(mse_figures.projection_fans(fit, runs)),
    }


def _embedded(figure: Figure) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
