"""The stock and fishery that SS3 leaves at the end of its last year."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from hakesim.importers.ss3.files.tokens import as_number
from hakesim.importers.ss3.report.tables import Report
from hakesim.importers.ss3.scenario.draft import PER_THOUSAND, as_name, unique
from hakesim.importers.ss3.scenario.spawning import EGGS

_NAMES = ("report.sso", "report.sso.xz")
_RECENT, _RUNNING = (
    3,
    5,
)  # years of the recent F; years within which an index that goes on has a value
_TOLERANCE = 0.01  # of what is read, beside SS3's own figures
_BEVERTON_HOLT, _RICKER, _CONSTANT = 3, 2, 4


def find_report(path: Path) -> Path | None:
    if path.is_dir():
        return next((each for each in sorted(path.iterdir()) if each.name.lower() in _NAMES), None)
    return path if path.name.lower().endswith((".sso", ".sso.xz")) else None


class _Reading:
    """Arrays by morph, which is a sex's growth pattern or platoon, are pooled by their numbers."""

    def __init__(self, report: Report) -> None:
        self.report, self.end = report, report.definition("End_year")
        for key, what in (
            ("N_seasons", "seasons"),
            ("Spawn_month", "spawning after the start of the year"),
        ):
            if report.definition(key) != 1:
                raise report.refuse(f"has {what}, which an operating model cannot hold.")
        self.ages = [str(age) for age in range(report.definition("Max_age") + 1)]
        self.sexes = ["both"] if abs(report.definition("N_sexes")) == 1 else ["female", "male"]
        self.regions = [f"area_{n + 1}" for n in range(report.definition("N_areas"))]
        self._numbers = report.table(
            "NUMBERS_AT_AGE", "Area", "Sex", "Morph", "Yr", "Beg/Mid", "Era", *self.ages
        )
        self._selex = report.table("AGE_SELEX", "Factor", "Fleet", "Yr", "Morph", *self.ages)
        self.series = report.table("TIME_SERIES", "Area", "Yr", "Era", "SpawnBio", "Recruit_0")
        self.fleets = report.table(
            "DEFINITIONS",
            "Fleet",
            "fleet_type",
            "timing",
            "area",
            "survey_units",
            "survey_error",
            "Fleet_name",
        )
        self.fleets = self.fleets[self.fleets.Fleet.str.isdigit().cummin()].set_index("Fleet")
        self.names: dict[str, str] = {}
        for number, name in self.fleets.Fleet_name.items():
            self.names[str(number)] = unique(
                as_name(name if name[0].isalpha() else f"fleet {name}"), self.names.values()
            )
        start = self._at(self.end + 1, "B")
        self._weights = (
            self._frame(start, start.Morph, "NUMBERS_AT_AGE").groupby(level=0).sum() + 1e-30
        )
        self._sex_of = start.groupby("Morph").Sex.first()

    def _at(self, year: int, when: str) -> pd.DataFrame:
        return self._numbers[(self._numbers.Yr == str(year)) & (self._numbers["Beg/Mid"] == when)]

    def _frame(self, rows: pd.DataFrame, index: Any, section: str) -> pd.DataFrame:
        return pd.DataFrame(self.report.numbers(rows[self.ages], section), index)

    def numbers(self, year: int, when: str = "B") -> np.ndarray:
        """In millions: sex, region, age."""
        rows, found = (
            self._at(year, when),
            np.zeros((len(self.sexes), len(self.regions), len(self.ages))),
        )
        sex, area = self.report.numbers(rows[["Sex", "Area"]], "NUMBERS_AT_AGE").astype(int).T - 1
        np.add.at(found, (sex, area), self.report.numbers(rows[self.ages], "NUMBERS_AT_AGE"))
        return found * PER_THOUSAND

    def pooled(self, by_morph: pd.DataFrame) -> np.ndarray:
        """Over sex and age. A morph with no row counts as zero."""
        weights = self._weights
        totals = (
            (by_morph.reindex(weights.index, fill_value=0) * weights).groupby(self._sex_of).sum()
        )
        return np.array(totals / weights.groupby(self._sex_of).sum())

    def factor(self, name: str, fleet: str | None = None) -> pd.DataFrame | None:
        """By morph: that of the first year of the forecast, or else of the last year."""
        rows = self._selex[
            (self._selex.Factor == name) & ((self._selex.Fleet == fleet) | (fleet is None))
        ]
        for year in (self.end + 1, self.end):
            if len(own := rows[rows.Yr == str(year)].drop_duplicates("Morph")):
                return self._frame(own, own.Morph, "AGE_SELEX")
        return None

    def needed(self, name: str, fleet: str | None = None) -> pd.DataFrame:
        if (found := self.factor(name, fleet)) is None:
            raise self.report.refuse(f"its AGE_SELEX has no {name} in {self.end}.")
        return found

    def biology(self, column: str) -> np.ndarray:
        section = "Biology_at_age_in_endyr"
        rows = self.report.table(section, "Morph", "int_Age", column)
        ages, values = self.report.numbers(rows[["int_Age", column]], section).T
        by_morph = pd.Series(values, [rows.Morph, ages.astype(int)]).unstack()
        if by_morph.shape[1] != len(self.ages) or by_morph.isna().any(axis=None):
            raise self.report.refuse(f"its {section} is cut short.")
        return self.pooled(by_morph)

    def yearly(self, column: str, years: Any) -> np.ndarray:
        """Summed over the areas."""
        if column not in self.series:
            raise self.report.refuse(f"its TIME_SERIES has no {column}.")
        rows = [
            self.series[column][(self.series.Yr == str(y)) | (self.series.Era == y)] for y in years
        ]
        return np.array([self.report.numbers(own[own != "_"], "TIME_SERIES").sum() for own in rows])

    def check(self, what: str, ours: Any, theirs: Any) -> None:
        if (gap := np.sum(abs(ours - theirs))) > _TOLERANCE * np.sum(theirs):
            raise self.report.refuse(
                f"the import misses SS3's own {what} by {gap / max(np.sum(theirs), 1e-300):.1%}, "
                "so the model has something that an operating model cannot hold."
            )


def read_report(path: Path) -> xr.Dataset:
    """Its rates are those of SS3's forecast. They are checked against its first year."""
    read = _Reading(report := Report(path))
    numbers, mortality = read.numbers(read.end + 1), read.biology("M")
    years = np.arange(report.definition("Start_year"), read.end + 1)
    found: dict[str, Any] = {
        "numbers": (("sex", "region", "age"), numbers * (np.arange(len(read.ages)) > 0)),
        "natural_mortality": (("sex", "age"), mortality),
    }
    spawning, unit = _spawning(read, numbers, years)
    surveys, survey_names = _surveys(read, years)
    fishery, fleet_names = _fishery(read, numbers, mortality, years)
    found |= spawning | fishery | surveys | _movement(read, numbers)
    assumed = [f"Recent F is the mean of {read.end - _RECENT + 1}-{read.end}."]
    if report.definition("Empirical_wt_at_age(0,1)") == 0:
        length = np.maximum(read.biology("Len_Beg"), 0.01)
        spread = (read.biology("SD_Beg") / length).clip(0.01, 1)
        found |= {"mean_length": (("sex", "age"), length), "length_cv": (("sex", "age"), spread)}
        assumed.append("For size limits and samples of lengths, selectivity is by age alone.")
    labels = {"sex": read.sexes, "region": read.regions, "age": np.arange(len(read.ages))}
    labels |= {
        "past_year": years,
        "parent_year": years[:0],
        "to_region": read.regions,
        "fleet": fleet_names,
    }
    name = path.resolve().parent.name
    return xr.Dataset(
        found,
        labels | {"survey": np.array(survey_names, dtype=object)},
        {
            "scenario": name,
            "title": f"{name}, from Stock Synthesis's report",
            "data_origin": "partly assumed",
            "spawning_unit": unit,
            "notes": "Its replicates start alike, so risks leave out the assessment's uncertainty.",
            "assumed": "\n".join(assumed),
        },
    )


def _spawning(read: _Reading, numbers: np.ndarray, years: np.ndarray) -> tuple[dict[str, Any], str]:
    """The variables of spawning and recruitment, and the unit of spawning biomass."""
    report, output = read.report, read.pooled(read.needed("Fecund"))
    output[1:] = 0
    virgin, (unfished, now) = (
        read.numbers(years[0] - 2),
        read.yearly("SpawnBio", ["VIRG", read.end + 1]),
    )
    if (
        not virgin[..., 0].any()
        or np.ptp(virgin[..., 0].sum(1)) > _TOLERANCE * virgin[..., 0].sum()
    ):
        raise report.refuse(
            "its recruits are not of age 0, or not of both sexes alike, which is not supported."
        )
    ours = (numbers.sum(1) * output).sum() / PER_THOUSAND
    # With one sex, SS3 may count only the females' share.
    share = round(now / max(ours, 1e-300), 2) if len(read.sexes) == 1 else 1.0
    read.check("spawning output", ours * min(share, 1), now)
    output[:, 0] = 0
    is_mass = 0.2 < output[0, -1] / max(read.biology("Wt_Beg")[0, -1], 1e-300) < 1.25
    scale = PER_THOUSAND if is_mass else 1.0
    parameters = {
        w[1]: as_number(w[2])
        for w in report.lines("PARAMETERS")[:20_000]
        if len(w) > 3 and w[0].isdigit() and w[1].startswith("SR_")
    }
    heading = " ".join(" ".join(words) for words in report.lines("SPAWN_RECRUIT")[:2])
    stated = re.search(r"Function: (\d+)|(\d+) # SR_Function", heading)
    form = int(stated[1] or stated[2]) if stated else None
    steepness = {
        _BEVERTON_HOLT: parameters.get("SR_BH_steep", np.nan),
        _RICKER: np.exp(0.8 * parameters.get("SR_Ricker_beta", parameters.get("SR_Ricker", np.nan)))
        / 5,
        _CONSTANT: 1.0,
    }
    if form not in steepness:
        raise report.refuse(f"has stock-recruit function {form}. Only 2, 3 and 4 are supported.")
    found = {
        "stock_mass": (("sex", "age"), output * share * scale / PER_THOUSAND),
        "maturity": (("sex", "age"), 1.0 * (output > 0)),
        "stock_recruit_form": "modified_ricker" if form == _RICKER else "beverton_holt",
        "steepness": steepness[form],
        "unfished_spawning_biomass": unfished * scale,
        "spawners_per_recruit": unfished * scale / virgin[..., 0].sum(),
        "recruit_share": ("region", virgin[..., 0].sum(0) / virgin[..., 0].sum()),
        "recruitment_sd": parameters.get("SR_sigmaR", np.nan),
        "recruitment_autocorrelation": parameters.get("SR_autocorr", 0.0),
    }
    if len(read.regions) == 1 and (section := "NUMBERS_AT_AGE_Annual_1") in report:
        rows = report.table(section, "Sex", "Yr", *read.ages)
        if len(rows := rows[rows.Yr == str(read.end + 1)]):
            by_sex = (
                pd.DataFrame(report.numbers(rows[read.ages], section), rows.Sex)
                .groupby(level=0)
                .sum()
            )
            found["unfished_numbers"] = ("sex", "age"), by_sex.to_numpy() * PER_THOUSAND
            found["earlier_unfished_spawning_biomass"] = "parent_year", np.zeros(0)
    return found, "kt" if is_mass else EGGS


def _ratio(part: np.ndarray, whole: np.ndarray, otherwise: Any) -> np.ndarray:
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1), otherwise)


def _fishery(
    read: _Reading, numbers: np.ndarray, mortality: np.ndarray, years: np.ndarray
) -> tuple[dict[str, Any], list[str]]:
    is_pulse = any(column.startswith("Hrate:") for column in read.series)
    rate, rows = "Hrate:_{}" if is_pulse else "F:_{}", []
    for number, kind in read.fleets.fleet_type.items():
        if kind == "4" or (kind == "2" and read.yearly(rate.format(number), [read.end]).any()):
            raise read.report.refuse(
                f"{read.names[number]} is a predator or a bycatch fleet, which is not supported."
            )
    fleets = read.fleets[read.fleets.fleet_type == "1"]
    if fleets.empty:
        raise read.report.refuse("has no fleet that catches.")
    for number in fleets.index:
        met, mass = (read.needed(name, number) for name in ("Asel2", "bodywt"))
        plain = {
            "sel_nums": met,
            "sel*ret_nums": met,
            "dead_nums": met,
            "sel*wt": met * mass,
            "sel*ret*wt": met * mass,
            "bodywt": mass,
        }
        own = {name: read.factor(name, number) for name in plain}
        rows.append(
            [read.pooled(plain[name] if own[name] is None else own[name]) for name in plain]
        )
    met, kept, dead, met_mass, kept_mass, mass = np.swapaxes(rows, 0, 1)
    regions = read.report.numbers(fleets.area, "DEFINITIONS")[:, None] == np.arange(
        1, len(read.regions) + 1
    )
    recent = np.array(
        [read.yearly(rate.format(n), [*years[-_RECENT:], read.end + 1]) for n in fleets.index]
    )
    catches = (
        np.array([read.yearly(f"retain(B):_{n}", [*years, read.end + 1]) for n in fleets.index])
        * PER_THOUSAND
    )

    effort = recent[:, -1, None] * regions
    total = mortality[:, None] + np.einsum("fr,fga->gra", effort, dead)
    present = numbers * (np.exp(-mortality / 2)[:, None] if is_pulse else -np.expm1(-total) / total)
    read.check(
        f"catches in {read.end + 1}",
        np.einsum("fr,fga,gra->f", effort, kept_mass, present),
        catches[:, -1],
    )
    dims, mean = ("fleet", "sex", "age"), recent[:, :-1].mean(1)
    found: dict[str, Any] = {
        "fishing": "pulse" if is_pulse else "continuous",
        "selectivity": (dims, met),
        "catch_mass": (dims, _ratio(kept_mass, kept, mass)),
        "fleet_regions": (("fleet", "region"), regions),
        "fishing_mortality": ("fleet", -np.log1p(-mean) if is_pulse else mean),
        "past_catch": (("fleet", "past_year"), catches[:, :-1]),
    }
    if (lost := (met - kept).clip(0)).max() > 1e-5:
        found["retention"] = dims, _ratio(kept, met, 1).clip(0, 1)
        found["discard_mortality"] = dims, _ratio(dead - kept, lost, 1).clip(0, 1)
        # Where few are discarded, the printed digits say little of their mass.
        is_known = lost > 1e-3 * met
        found["discard_mass"] = dims, _ratio(met_mass - kept_mass, lost * is_known, mass).clip(0)
    return found, [read.names[number] for number in fleets.index]


def _surveys(read: _Reading, years: np.ndarray) -> tuple[dict[str, Any], list[str]]:
    """The log-normal indices of biomass or numbers that are still running."""
    columns = "Fleet", "Yr", "Month", "Vuln_bio", "Obs", "Exp", "SE", "Use"
    rows = (
        read.report.table("INDEX_2", *columns)
        if "INDEX_2" in read.report
        else pd.DataFrame(columns=columns)
    )
    found: dict[str, list[Any]] = {
        key: []
        for key in (
            "name",
            "month",
            "cv",
            "q",
            "measures",
            "fleet",
            "selectivity",
            "mass",
            "regions",
            "past",
        )
    }
    for number, own in rows[rows.Use == "1"].groupby("Fleet", sort=False):
        fleet, name = read.fleets.loc[number], read.names[str(number)]
        if fleet.survey_units not in ("0", "1") or fleet.survey_error == "-1":
            continue
        year, month, vulnerable, seen, expected, sd = read.report.numbers(
            own[list(columns[1:-1])], "INDEX_2"
        )[own.Yr.astype(int) <= read.end].T
        if not len(year) or year.max() <= read.end - _RUNNING:
            continue
        follows = fleet.fleet_type == "1"
        met, mass = (read.needed(factor, str(number)) for factor in ("Asel2", "bodywt"))
        selected, selected_mass = read.pooled(met), read.pooled(met * mass)
        each = {
            "name": unique(f"{name}_cpue", read.names.values()) if follows else name,
            "month": np.nan if follows and fleet.timing == "-1" else month[-1] - 1,
            "cv": np.sqrt(np.mean(sd[-_RUNNING:] ** 2)),
            "q": expected[-1] / vulnerable[-1] / PER_THOUSAND,
            "measures": "biomass" if fleet.survey_units == "1" else "numbers",
            "fleet": name * follows,
            "selectivity": 1 + 0 * selected if follows else selected,
            "mass": np.nan * selected
            if follows
            else _ratio(selected_mass, selected, read.pooled(mass)),
            "regions": as_number(fleet.area) == np.arange(1, len(read.regions) + 1),
            "past": pd.Series(seen, year).groupby(level=0).last().reindex(years).to_numpy(),
        }
        for key, value in each.items():
            found[key].append(value)
    names, at_age = found.pop("name"), {"sex": len(read.sexes), "age": len(read.ages)}
    more = {
        "selectivity": at_age,
        "mass": at_age,
        "regions": {"region": len(read.regions)},
        "past": {"past_year": len(years)},
    }
    variables = {
        "past_survey" if key == "past" else f"survey_{key}": (
            ("survey", *more.get(key, ())),
            np.reshape(values, (len(names), *more.get(key, {}).values())),
        )
        for key, values in found.items()
    }
    return variables | {"survey_kind": "index"}, names


def _movement(read: _Reading, numbers: np.ndarray) -> dict[str, Any]:
    """SS3 moves its fish after they have aged. Its last year's survivors are a check of that."""
    count, ages = len(read.regions), len(read.ages)
    moves = np.zeros((ages, count, count))
    if count > 1 and "MOVEMENT" in read.report:
        rows = read.report.table("MOVEMENT", "Source_area", "Dest_area", *read.ages)
        for (origin, to), own in rows.groupby(["Source_area", "Dest_area"]):
            if origin != to:
                moves[:, int(origin) - 1, int(to) - 1] = read.report.numbers(
                    own[read.ages], "MOVEMENT"
                ).mean(0)
    moves = moves[np.minimum(np.arange(ages) + 1, ages - 1)]
    moves = moves + np.eye(count) * (1 - moves.sum(-1, keepdims=True)).clip(0)
    moves /= moves.sum(-1, keepdims=True)
    if not any(column.startswith("Hrate:") for column in read.series):
        start, middle = read.numbers(read.end), read.numbers(read.end, "M")
        moved = np.einsum("gra,art->gta", _ratio(middle**2, start, 0), moves)
        moved[..., -2] += moved[..., -1]
        read.check(f"numbers in {read.end + 1}", moved[..., :-1], numbers[..., 1:])
    return {"movement": (("age", "region", "to_region"), moves)}
