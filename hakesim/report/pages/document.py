"""The report: one HTML file with its figures and scripts inside."""

from collections.abc import Mapping
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from markupsafe import Markup, escape

from hakesim.errors import InputError
from hakesim.estimation.reference_set import Fits
from hakesim.io.fields.reader import FIELD_KINDS
from hakesim.io.stores.destination import staged
from hakesim.io.stores.results import require_result
from hakesim.report.findings.results import Findings, listed_results
from hakesim.report.pages.assessment import assessment_content
from hakesim.report.pages.hauls import haul_content
from hakesim.report.style import house_style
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
    objectives: Mapping[str, Mapping[str, Any]] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report: one HTML file, which needs no network.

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
    objectives
        What the procedures are judged by, as for `performance`. The default is the scenario's.
    overwrite
        Replace an earlier hakesim report. Nothing else is ever replaced.
    """
    given = listed_results(fit)
    if not any(getattr(each, "hakesim_result", None) in HAUL_KINDS for each in given):
        write_findings(Path(path), Findings(fit, runs, objectives), overwrite)
        return
    for each in [*given, *([] if runs is None else [runs])]:
        require_result(each, *HAUL_KINDS)
    if objectives is not None:
        raise InputError("objectives: are for projections, and these are results of hauls.")
    with staged(Path(path), overwrite, is_report) as scratch, house_style():
        _render("hauls.html", haul_content(given, coastline), scratch)


def write_findings(path: Path, found: Findings, overwrite: bool) -> None:
    with staged(path, overwrite, is_report) as scratch, house_style():
        _render("report.html", assessment_content(found), scratch)


def _with_subscripts(text: str) -> Markup:
    return (
        escape(text)
        .replace("B_MSY", Markup("B<sub>MSY</sub>"))
        .replace("F_MSY", Markup("F<sub>MSY</sub>"))
    )


def _render(template: str, content: dict[str, Any], path: Path) -> None:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("hakesim.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["symbols"] = _with_subscripts
    page = environment.get_template(template).render(content, version=version("hakesim"))
    path.write_text(page.lstrip(), encoding="utf-8")
