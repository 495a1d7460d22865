"""The stock's maturity and fecundity, and the masses of wtatage.ss."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from hakesim.importers.ss3.files import Parameter as Line
from hakesim.importers.ss3.files.masses import FECUNDITY, MID_SEASON, START_OF_SEASON
from hakesim.importers.ss3.scenario.draft import EGGS, PER_THOUSAND, SPECIES, Draft
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.scenario.schema.parameter import Positive

_NEGLIGIBLE = 1e-4  # what a fish of age 0 spawns, over what an old one does
_FUTURE_YEARS = 5


def add_spawning(draft: Draft, lines: Parameters) -> None:
    line = draft.control.biology.fraction_female
    female = 1.0 if draft.data.sex_option == 1 else lines.constant(line)
    if draft.data.sexes == 2 and female != 0.5:
        draft.refuse(f"a share of {female:g} of recruits that is female", line.place)
    share = female if draft.data.sexes == 1 else 1.0
    if draft.files.masses:
        _add_stated_fecundity(draft, share)
    else:
        _add_maturity(draft, lines, share)


def _add_maturity(draft: Draft, lines: Parameters, share: float) -> None:
    """`share` of the fish are female, in a model of one sex."""
    biology, key = draft.control.biology, f"{SPECIES}.maturity"
    option, first, given = (
        biology.maturity_option,
        int(biology.first_mature_age),
        biology.maturity_values,
    )
    if option == 5:
        draft.refuse("maturity option 5 without wtatage.ss", option)
        return
    if option == 4:
        if max(given) <= 0:
            draft.refuse("a fecundity that is zero at every age", option)
            return
        _require_no_young_spawners(draft, given[0] / max(given), option)
        draft.put(f"{SPECIES}.fecundity_kg", [0.0, *(x * share / PER_THOUSAND for x in given[1:])])
        draft.put("model.spawning_unit", EGGS)
        return
    if first > draft.data.max_age:
        draft.refuse("a first mature age beyond the oldest", biology.first_mature_age)
    midpoint, slope, female = biology.maturity_midpoint, biology.maturity_slope, biology.sexes[0]
    newborn = draft.midpoints[0] if biology.age_young > 0 else lines.start(female.length_young)
    if option in (1, 6):
        youngest = (
            np.interp(newborn, draft.midpoints, given)
            if given
            else expit(lines.start(slope) * (lines.start(midpoint) - newborn))
        )
        if option == 1 and lines.start(slope) >= 0:
            draft.refuse("maturity that does not rise with length", slope.place)
        curve: dict[str, Any] = {"at_length": list(given)}
        if option == 1:
            curve = {
                "length_50": lines.at(f"{key}.length_50", midpoint, Positive),
                "width": f"-1 / {lines.term(slope)}",
            }
        draft.put(key, curve | {"first_age": first})
        draft.put("model.spawning_mass", "mature_lengths")
        youngest *= first == 0
    else:
        ages = np.arange(int(draft.data.max_age) + 1)
        by_age = (ages >= first) * (
            expit(lines.constant(slope) * (lines.constant(midpoint) - ages))
            if option == 2
            else np.asarray(given)
        )
        youngest = by_age[0]
        draft.put(key, [0.0, *by_age[1:]])
    young, old = _eggs(draft, lines, np.array([newborn, lines.start(female.length_old)]))
    if old <= 0 or (biology.fecundity_option == 1 and _eggs(draft, lines, draft.edges).min() < 0):
        draft.refuse("a fecundity that is not above zero", biology.fecundity_option)
    else:
        _require_no_young_spawners(draft, youngest * young / old, biology.first_mature_age)
    _add_fecundity(draft, lines, share)


def _eggs(draft: Draft, lines: Parameters, lengths: np.ndarray) -> np.ndarray:
    """Of mature fish, at the starting values."""
    biology = draft.control.biology
    female, (a, b) = biology.sexes[0], map(lines.start, biology.fecundity)
    with np.errstate(all="ignore"):
        mass = lines.start(female.mass_scale) * lengths ** lines.start(female.mass_exponent)
        forms = [mass * (a + b * mass), a * lengths**b, a * mass**b, a + b * lengths, a + b * mass]
    return np.asarray(forms[int(biology.fecundity_option) - 1])


def _require_no_young_spawners(draft: Draft, relative_output: float, where: Any) -> None:
    if relative_output > _NEGLIGIBLE:
        draft.refuse("fish that spawn at age 0", where)


def _add_fecundity(draft: Draft, lines: Parameters, share: float) -> None:
    biology, key = draft.control.biology, f"{SPECIES}.fecundity"
    option, (a, b) = int(biology.fecundity_option), biology.fecundity
    as_mass = {1: (1, 0), 3: (1, 1), 5: (0, 1)}.get(option)
    if as_mass and lines.equals(a, as_mass[0]) and lines.equals(b, as_mass[1]):
        if share != 1:
            draft.put(key, {"of": "mass", "coefficient": share})
            draft.put("model.spawning_unit", "kt")
        return

    def scaled(line: Line) -> str:
        """SS3's fish are in thousands, and ours in millions."""
        return f"{share / PER_THOUSAND:g} * {lines.term(line)}"

    table: dict[str, Any] = {"of": "length" if option in (2, 4) else "mass"}
    if option in (2, 3):
        table |= {"coefficient": scaled(a), "exponent": lines.at(f"{key}.exponent", b)}
    else:
        table |= {"intercept": scaled(a), "coefficient": scaled(b), "per_kg": option == 1}
    draft.put(key, table)
    draft.put("model.spawning_unit", EGGS)


def _stated(draft: Draft, code: int) -> xr.DataArray:
    """The rows of wtatage.ss with one fleet code: year, sex, age."""
    assert draft.files.masses
    given = draft.files.masses.values.sel(year=list(draft.data.years), fleet=code, drop=True)
    given = given.assign_coords(sex=draft.sexes)[:, : 1 if code == FECUNDITY else None]
    if given.isnull().any():
        what = f"{draft.files.masses.file} lacks some years of fleet code {code}"
        draft.refuse(what, draft.control.empirical_masses)
    return given


def is_a_mass(fecundity_over_mass: float) -> bool:
    """SS3 does not say whether a fecundity is a mass or eggs. That of the oldest fish tells."""
    return 0.2 < fecundity_over_mass < 1.25


def _add_stated_fecundity(draft: Draft, share: float) -> None:
    fecundity, mass = _stated(draft, FECUNDITY), _stated(draft, START_OF_SEASON)
    youngest = float(fecundity[..., 0].max() / fecundity.max())
    _require_no_young_spawners(draft, youngest, draft.control.empirical_masses)
    if not is_a_mass(float(fecundity[..., -1].mean() / mass[:, 0, -1].mean())):
        share /= PER_THOUSAND
        draft.put("model.spawning_unit", EGGS)
    fecundity = fecundity * share * (fecundity.age > 0)
    draft.add_table("fecundity", fecundity.to_dataframe("fecundity_kg").reset_index())


def add_masses(draft: Draft) -> None:
    """From any wtatage.ss. A source's own masses are kept where they differ from the stock's."""
    if not draft.files.masses:
        return
    start, middle = _stated(draft, START_OF_SEASON), _stated(draft, MID_SEASON)
    by_source, indices = {"": middle}, draft.document.get("indices", {})
    for number, name in draft.names.items():
        if (
            name in draft.document.get("fleets", {})
            or indices.get(name, {}).get("measures") == "biomass"
        ):
            own = _stated(draft, number)
            by_source |= {} if own.equals(middle) and own.equals(start) else {name: own}
    parts = [x.to_dataframe("mass_kg").reset_index().assign(source=n) for n, x in by_source.items()]
    draft.add_table("mass", start.to_dataframe("mass_kg").reset_index())
    draft.add_table("mid_year_mass", pd.concat(parts))
    years = draft.data.years[-_FUTURE_YEARS:]
    draft.put("model.future_biology", [years[0], years[-1]])
    draft.notes.append(
        f"Projections and MSY are assumed to have the mean masses of {years[0]}-{years[-1]}."
    )
