"""SS3's own results, from ss_summary.sso or Report.sso."""

import lzma
import re
from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, nan
from pathlib import Path

import pandas as pd

from hakesim import limits
from hakesim.errors import InputError
from hakesim.importers.ss3.files.tokens import as_number, version_in
from hakesim.io.text import read_bytes

_SECTIONS = {"LIKELIHOOD": "likelihood", "PARAMETERS": "parameters"}
_SECTIONS |= {"DERIVED_QUANTITIES": "derived"}
_HEADING = re.compile(r"(?:#_)?([A-Za-z_]+)(?: +report:\d+.*| +[-+.\de]+)?")
_SERIES = re.compile(r"(SSB|SPB|Recr|TotCatch)_(\d+|Virgin)")
_RESPELT = {"InitEQ_Regime": "InitEQ_regime", "TOTAL_LogL": "TOTAL"}
_NOT_LIKELIHOODS = ("Sum_recdevs", "NoBias_corr", "Laplace")


@dataclass(frozen=True)
class Output:
    """In SS3's units, forecast years included. A deviation that was not computed is NaN."""

    file: str
    version: tuple[int, ...] | None
    total: float
    likelihoods: dict[str, float]  # by SS3's label, each times its lambda
    spawning_output: pd.DataFrame  # value and sd, by year
    recruits: pd.DataFrame
    virgin_spawning_output: tuple[float, float]  # value and sd
    catches: dict[int, float]  # in the summary only
    parameters: pd.DataFrame  # label, value, sd, is_estimated
    stale: str = ""  # why these results cannot be those of the input files, if so


def read_output(path: Path) -> Output:
    content = report_text(path)
    likelihoods: dict[str, float] = {}
    series: dict[str, dict[str, tuple[float, float]]] = {"SSB": {}, "Recr": {}, "TotCatch": {}}
    parameters = []
    for section, words in _rows(content):
        label, value = _RESPELT.get(words[0], words[0]), as_number(words[1])
        if section == "likelihood" and not isnan(value):
            if not label.startswith(_NOT_LIKELIHOODS):
                likelihoods.setdefault(label, value)
        elif section == "parameters":
            parameters += _parameter(words)
        elif section == "derived" and (found := _SERIES.fullmatch(label)):
            sd = as_number(words[2]) if len(words) > 2 else nan
            series[found[1].replace("SPB", "SSB")].setdefault(found[2], (value, sd or nan))
    spawning, recruits = _by_year(series["SSB"]), _by_year(series["Recr"])
    is_whole = len(spawning) and spawning.index.equals(recruits.index)
    if "TOTAL" not in likelihoods or not is_whole or spawning["value"].isna().any():
        raise InputError(f"{path.name}: lacks the likelihood, spawning output or recruits.")
    return Output(
        file=path.name,
        version=version_in(content),
        total=likelihoods.pop("TOTAL"),
        likelihoods=likelihoods,
        spawning_output=spawning,
        recruits=recruits,
        virgin_spawning_output=series["SSB"].get("Virgin", (nan, nan)),
        catches=_by_year(series["TotCatch"])["value"].to_dict(),
        parameters=pd.DataFrame(parameters, columns=["label", "value", "sd", "is_estimated"]),
    )


def report_text(path: Path) -> str:
    raw = read_bytes(path)
    if path.suffix.lower() == ".xz":
        unpacker = lzma.LZMADecompressor()
        try:
            raw = unpacker.decompress(raw, limits.FILE_BYTES)
        except lzma.LZMAError:
            raise InputError(f"{path.name}: is not a sound xz file.") from None
        if not unpacker.eof:
            raise InputError(f"{path.name}: is cut short, or too large.")
    return raw.decode("utf-8-sig", "replace")


def _rows(content: str) -> Iterator[tuple[str, list[str]]]:
    """The words of each row in the three sections. A report lists its headings first."""
    section = ""
    for line in content.splitlines():
        heading = _HEADING.fullmatch(line.strip())
        if heading and heading[1].upper() in _SECTIONS:
            section = _SECTIONS[heading[1].upper()]
        elif len(words := line.split()) > 1 and section:
            if words[0] == "Fleet:" or "report:" in line or words[0].startswith("Number_of_"):
                section = ""
            else:
                yield section, words


def _parameter(words: list[str]) -> list[tuple[str, float, float, bool]]:
    if len(words) > 3 and words[3].lower() in ("act", "fix"):  # as the summary writes it
        return [(words[0], as_number(words[1]), as_number(words[2]) or nan, words[3] != "Fix")]
    if len(words) > 3 and words[0].isdigit() and isnan(as_number(words[1])):
        status = next((n for n in range(4, len(words) - 1) if words[n].isalpha()), None)
        sd = nan if status is None else as_number(words[status + 1])
        return [(words[1], as_number(words[2]), sd or nan, words[3].isdigit())]
    return []


def _by_year(values: dict[str, tuple[float, float]]) -> pd.DataFrame:
    years = {int(key): pair for key, pair in values.items() if key.isdigit()}
    index = pd.Index(list(years), name="year", dtype=int)
    return pd.DataFrame(list(years.values()), index, ["value", "sd"], dtype=float)
