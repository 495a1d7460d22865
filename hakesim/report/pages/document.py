"""The report: one HTML file with its figures inside."""

from collections import Counter
from collections.abc import Iterable, Sequence
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr

from hakesim.errors import InputError
from hakesim.estimation.reference_set import Fits, Member, members, models
from hakesim.estimation.verdicts.checks import failed_checks, verdicts
from hakesim.estimation.verdicts.original import original_verdicts
from hakesim.estimation.verdicts.status import PASS, WARN
from hakesim.estimation.verdicts.structure import structure_cautions
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.stores.destination import staged
from hakesim.io.stores.results import require_result
from hakesim.mse.datasets.labelling import KIND
from hakesim.mse.datasets.packing import packed_names, unpacked
from hakesim.mse.project import procedure_failures
from hakesim.mse.result import projection_notes
from hakesim.report.embedding import Image, embedded
from hakesim.report.figures import fits as fit_figures
from hakesim.report.figures.original import beside_original
from hakesim.report.pages import captions
from hakesim.report.pages.hauls import haul_content
from hakesim.report.pages.operating_models import model_cautions, model_content
from hakesim.report.pages.projections import MOST_MODELS_IN_FULL, mse_content
from hakesim.report.pages.regions import fit_by_region
from hakesim.report.style import house_style
from hakesim.report.tables import fits as tables
from hakesim.report.tables.projections import member_table
from hakesim.report.tables.regions import local_depletion
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.overview import assumption_notes, data_notes
from hakesim.surveys.fields.products import Line

HAUL_KINDS = (*FIELD_KINDS, "intercalibration")
_SIGNATURE = b'<meta name="generator" content="hakesim">'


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
        A fit, with any diagnostics and draws that it holds; a reference set; an operating model; or
        a list or dict of them. Or one or a list of GeoPop fits, other fields and
        intercalibrations.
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
            template, content = (
                "report.html",
                _content(members(fit, None, KIND), runs, given[0].attrs["title"]),
            )
        page = environment.get_template(template).render(content, version=version("hakesim"))
        scratch.write_text(page.lstrip(), encoding="utf-8")


def cautions(fits: Sequence[xr.Dataset]) -> list[str]:
    """What a reader must know before any figure."""
    found = []
    for fit in fits:
        found += tables.conditioning_on_published(fit) + assumption_notes(load_inputs(fit))
        if fit.attrs["data_origin"] == "simulated":
            found.append(f"{fit.attrs['scenario']} is fitted to simulated data.")
        else:
            found += tables.departures_from_published(fit)
        found += [f"{fit.attrs['scenario']}: {text}" for text in _warnings(fit).values()]
        found += structure_cautions(fit) + local_depletion(fit)
        found += [
            f"{fit.attrs['scenario']}: {x}" for _, (s, x) in original_verdicts(fit) if s != PASS
        ]
    return found


def _warnings(fit: xr.Dataset) -> dict[str, str]:
    """Those of the verdicts that bear on the headline figures."""
    checks = (
        verdicts(fit).to_dataframe().reindex(["reference points", "normal approximation", "mcmc"])
    )
    return dict(checks.message[checks.status == WARN])


def _is_a_fit(member: Member) -> bool:
    return member.fit is not None and member.fit.attrs["hakesim_result"] != KIND


def failures(found: Sequence[Member], runs: xr.Dataset | None) -> list[str]:
    """Every failed check of a fit, and every procedure that failed."""
    messages = [f"{member.name}: {member.failure}" for member in found if member.fit is None]
    messages += [text for m in found if _is_a_fit(m) for text in failed_checks(m.fit)]  # type: ignore[arg-type]
    return messages + ([] if runs is None else procedure_failures(runs))


def _content(found: list[Member], runs: xr.Dataset | None, title: str) -> dict[str, Any]:
    given = {m.name: m.fit for m in found if m.fit is not None and not _is_a_fit(m)}
    projected = {} if runs is None else {name: unpacked(runs, name) for name in packed_names(runs)}
    found, given = [member for member in found if member.name not in given], given | projected
    fits = {member.name: member.fit for member in found if member.fit is not None}
    for place, name in enumerate([] if runs is None else runs.model.values):
        stored = _texts(runs.isel(om=place))  # type: ignore[union-attr]
        if stored and name not in projected and (name not in fits or stored != _texts(fits[name])):
            raise InputError(f"The projections of '{name}' do not come from any of these fits.")
    is_set = len(found) > MOST_MODELS_IN_FULL or any(member.levels for member in found)
    each = list(fits.values())
    shown = [max(each, key=lambda fit: _standing(found, fit))] if is_set else each
    return {
        "title": title,
        "failures": failures(found, runs),
        "cautions": list(
            dict.fromkeys(
                [
                    *(_set_cautions(each) if is_set else cautions(each)),
                    *(x for pair in given.items() for x in model_cautions(*pair)),
                    *projection_notes(runs),
                ]
            )
        ),
        "notes": list(dict.fromkeys(note for fit in each for note in _notes(fit)))
        + [
            f"{n}: {line}"
            for n, x in given.items()
            for line in x.attrs.get("assumed", "").splitlines()
        ],
        "operating_models": [model_content(*pair) for pair in given.items()],
        "models": [_model(fit) for fit in shown],
        "members": member_table(found) if is_set else None,
        "comparison": _comparison(each, is_set) if len(each) > 1 else None,
        "mse": None if runs is None else mse_content(runs, fits),
    }


def _standing(found: list[Member], fit: xr.Dataset) -> tuple[bool, float, float]:
    """A set's report shows one model in full: the heaviest, and among equals the best fit."""
    member = next(member for member in found if member.fit is fit)
    return not member.failure, round(member.weight, 9), -float(fit.nll.sum())


def _set_cautions(fits: list[xr.Dataset]) -> list[str]:
    found = list(dict.fromkeys(n for fit in fits for n in assumption_notes(load_inputs(fit))))
    counts: dict[str, Iterable[object]] = {
        "take published figures as priors, and so do not reproduce them": map(
            tables.conditioning_on_published, fits
        ),
        "are fitted to simulated data": [fit.data_origin == "simulated" for fit in fits],
        "put a stock over 25% from its published biomass": map(
            tables.departures_from_published, fits
        ),
    }
    warned = [*map(_warnings, fits)]
    for check, what in {
        "reference points": "have an MSY or B_MSY that is not reliable; see their verdicts",
        "normal approximation": "rest on a normal approximation that fails its check",
        "mcmc": "have chains that mix too slowly to be sure of the posterior's tails",
    }.items():
        counts[what] = [check in each for each in warned]
    counts["have a region below the limit while their stock is not"] = map(local_depletion, fits)
    structural = [structure_cautions(fit) for fit in fits]
    found += next(filter(None, structural), [])
    counts["cannot hold their fish, in that way or another; see their verdicts"] = structural
    for what, flags in counts.items():
        if count := sum(map(bool, flags)):  # type: ignore[call-overload]
            found.append(f"{count} of the {len(fits)} models {what}.")
    return found


def _comparison(fits: list[xr.Dataset], is_set: bool) -> dict[str, Any]:
    named = models(fits)
    return {
        "table": None if is_set else tables.comparison_table(named),
        "figure": embedded(fit_figures.comparison(named)),
    }


def _texts(result: xr.Dataset) -> dict[str, str]:
    return {name: text for name, text in result.inputs.to_series().items() if text}


def _notes(fit: xr.Dataset) -> list[str]:
    scenario = load_inputs(fit)
    settings, estimated = scenario.settings, set(fit.parameter.values)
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


def _embedded(figures: Iterable[tuple[Any, str]]) -> list[tuple[Image, str]]:
    return [(embedded(figure), caption) for figure, caption in figures]


def _model(fit: xr.Dataset) -> dict[str, Any]:
    checks = verdicts(fit)
    return {
        "name": fit.attrs["scenario"],
        "status": tables.status_table(fit),
        "basis": tables.interval_basis(fit),
        "status_figure": embedded(fit_figures.stock_status(fit)),
        "regions": fit_by_region(fit),
        "data_figures": _embedded(captions.figures_of(fit, captions.DATA)),
        "diagnostics": _embedded(captions.figures_of(fit, captions.DIAGNOSTICS)),
        "verdicts": list(checks[["status", "message"]].to_dataframe().itertuples()),
        "likelihood": tables.likelihood_table(fit),
        "parameters": tables.parameter_table(fit),
        "movement": _movement(fit) if "movement" in fit else None,
        "original": _original(fit) if "original_spawning_biomass" in fit else None,
    }


def _original(fit: xr.Dataset) -> dict[str, Any]:
    return {
        "verdicts": [(check, *verdict) for check, verdict in original_verdicts(fit)],
        "figure": embedded(beside_original(fit)),
        "table": tables.original_table(fit),
    }


def _movement(fit: xr.Dataset) -> dict[str, Any]:
    table = tables.movement_table(fit)
    return {
        "figures": _embedded(captions.movement_figures(fit)),
        "table": table,
        "matrices": tables.matrix_tables(fit),
        "bases": Counter(row[-1].text for row in table.rows),
    }
