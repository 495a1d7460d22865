"""A whole operating model from a user's few arrays, with what they leave out assumed."""

from collections.abc import Mapping
from typing import Any, Final

import numpy as np
import xarray as xr
from scipy.special import ndtr

from hakesim.errors import InputError, refuse
from hakesim.mse.datasets.checks import label_problems, variable_problems
from hakesim.mse.datasets.labelling import SPECS, name_of, spawning_unit
from hakesim.mse.operating_model.variables import Spec
from hakesim.population.observation import Series

_BIOLOGY = ("species", "sex", "age")
_RATE: Final = "by_year"
_OWN: Final = "by_replicate"
_PAST_NUMBERS = ("past_year", "species", "sex", "region", "age")
# Simpler ways to say what an operating model holds.
OF_LENGTHS = {
    "mean_length": Spec(_BIOLOGY, "cm", "at the start of the year", "never", float, 0.01, 1000),
    "length_cv": Spec(_BIOLOGY, "1", "of length at an age", "never", float, 0.01, 1),
}
SHORTHANDS = OF_LENGTHS | {
    "mass": Spec(_BIOLOGY, "kg", "in the stock, the catch and the surveys", _RATE, float, 0, 1000),
    "unfished_recruitment": Spec(("species",), "1e6", "R0, in place of K", _OWN, float, 1e-300),
    "depletion": Spec(("species",), "1", "B/K at the start", _OWN, float, 1e-3, 1),
    "fishing_mortality": Spec(("species", "fleet"), "1/year", "recent F", _OWN, float, 0, 50),
    "fleet_regions": Spec(("fleet", "region"), "1", "where it fishes", "never", bool),
    "survey_regions": Spec(("survey", "region"), "1", "where it samples", "never", bool),
    "survey_month": Spec(
        ("survey",), "month", "NaN for all year", "never", float, 0, 12, has_gaps=True
    ),
    "survey_cv": Spec(("species", "survey"), "1", "sd of its log error", "never", float, 0, 5),
    "survey_q": Spec(("species", "survey"), "index/kt", "catchability", _OWN, float),
    "survey_kind": Spec(("survey",), "1", "survey or index", "never", str),
    "survey_measures": Spec(("survey",), "1", "what it measures", "never", str),
    "survey_fleet": Spec(("survey",), "1", "a fleet that it follows", "never", str),
    "survey_every": Spec(("survey",), "year", "years between its values", "never", int, 1),
    "past_survey": Spec(
        ("past_year", "species", "survey"), "those of the index", "", _OWN, float, has_gaps=True
    ),
    "past_numbers": Spec(
        _PAST_NUMBERS, "1e6", "from which a past survey is simulated", _OWN, float
    ),
}
_LABELS = {"species": "stock", "sex": "both", "region": "all", "fleet": "fleet", "survey": "survey"}
_NEEDED = ("natural_mortality", "maturity", "selectivity", "steepness", "recruitment_sd")
_DEFAULTS: dict[str, Any] = {
    "fishing": "continuous",
    "max_fished_proportion": 0.95,
    "cpue_depletion": "by_age",
    "sample_depletion": "by_age",
    "stock_recruit_form": "beverton_holt",
    "ricker_shape": 1.0,
    "bias_correction": True,
    "region_correlation": 1.0,
    "recruitment_autocorrelation": 0.0,
    "recruitment_noise": 0.0,
    "movement_sd": 0.0,
    "implementation_sd": 0.0,
    "protected": False,
    "fleet_regions": True,
    "survey_regions": True,
    "survey_selectivity": 1.0,
    "survey_month": 0.0,
    "survey_cv": 0.2,
    "survey_q": 1.0,
    "survey_kind": "survey",
    "survey_measures": "biomass",
    "survey_fleet": "",
    "survey_every": 1,
    "index_power": 1.0,
    "index_autocorrelation": 0.0,
    "index_residual": 0.0,
    "years_advanced": 0,
}
_DEFAULTS_TO_REPORT = (
    "fishing",
    "stock_recruit_form",
    "survey_selectivity",
    "survey_month",
    "survey_cv",
    "survey_q",
)
_EQUILIBRIUM_YEARS = 10
_LENGTH_CLASSES, _LENGTH_CV = 60, 0.1


def as_dataset(given: Mapping[Any, Any]) -> xr.Dataset:
    """A list in a mapping is over age."""
    if isinstance(given, xr.Dataset):
        return given
    lists = {
        n for n, x in given.items() if isinstance(x, list | range | np.ndarray) and np.ndim(x) == 1
    }
    dims = {*_LABELS, "age", "year", "past_year", "to_region"}
    own = {
        n: (n if n in dims else "age", np.array(x)) if n in lists else x for n, x in given.items()
    }
    try:
        return xr.Dataset(own)
    except (ValueError, TypeError) as error:
        raise InputError(f"These arrays do not make a Dataset: {error}") from None


def assumed(given: xr.Dataset, sentence: str) -> xr.Dataset:
    """With one more line in its attribute `assumed`."""
    lines = [*str(given.attrs.get("assumed", "")).splitlines(), sentence]
    return given.assign_attrs(assumed="\n".join(lines))


def with_structure(given: xr.Dataset) -> xr.Dataset:
    """With all but the first year's state and the past, which follow from the rates."""
    name, given = name_of(given), given.reset_coords()
    for dim, label in _LABELS.items():
        if dim not in given.dims:
            labels = np.ravel(given.get(dim, label)).astype(object)
            given = given.drop_vars(dim, errors="ignore").assign_coords({dim: labels})
    refuse(name, [*label_problems(given), *_lacking(given)])
    refuse(name, list(variable_problems(given, SPECS | SHORTHANDS, spawning_unit(given))))
    if told := [f"{key} = {_DEFAULTS[key]}" for key in _DEFAULTS_TO_REPORT if key not in given]:
        given = assumed(given, f"Assumed: {', '.join(told)}.")
    given = given.assign({key: value for key, value in _DEFAULTS.items() if key not in given})
    mass = given.get("mass", given.get("stock_mass"))
    sexes, regions = given.sex, given.region
    defaults = {
        "stock_mass": mass,
        "catch_mass": mass,
        "survey_mass": mass,
        "spawns": (sexes == "female") | (sexes.size == 1),
        "movement": xr.DataArray(
            [[1.0]], {"region": regions.values[:1], "to_region": regions.values[:1]}
        ),
        "recruit_share": 1.0,
        "species_label": given.species.astype(object),
    }
    given = given.assign({key: value for key, value in defaults.items() if key not in given})
    if "retention" in given and "discard_mass" not in given:
        given["discard_mass"] = given.catch_mass
    return with_lengths(_with_sources(_with_years(given)))


def _lacking(given: xr.Dataset) -> list[str]:
    ways: list[tuple[str, ...]] = [(name,) for name in ("age", *_NEEDED)]
    ways += [("mass", "stock_mass"), ("unfished_spawning_biomass", "unfished_recruitment")]
    ways += [("numbers", "depletion", "fishing_mortality"), ("start_year", "past_year", "year")]
    ways += [("movement",), ("recruit_share",)] if given.sizes["region"] > 1 else []
    ways += [("past_catch", "fishing_mortality")] if "numbers" in given else []
    ways += [("survey_q",)] if "past_survey" in given else []
    ways += [("spawns",)] if given.sizes["sex"] > 1 and "female" not in given.sex.values else []
    found = [
        f"{way[0]}: is missing. Add it{''.join(f', or {other}' for other in way[1:])}."
        for way in ways
        if not any(name in given.variables for name in way)
    ]
    for pair in (("numbers", "depletion"), ("unfished_spawning_biomass", "unfished_recruitment")):
        if all(name in given for name in pair):
            found.append(f"{pair[1]}: says what {pair[0]} does. Give one of them.")
    return found


def _with_years(given: xr.Dataset) -> xr.Dataset:
    if "start_year" in given:
        start = int(given.start_year)
    else:
        start = int(given.past_year[-1]) + 1 if "past_year" in given.dims else int(given.year[0])
    if "past_year" not in given.dims:
        years = 1 if "numbers" in given else _EQUILIBRIUM_YEARS
        given = given.assign_coords(past_year=np.arange(start - years, start))
    parents = np.arange(start - int(given.age[0]), start)
    given = given if "parent_year" in given.dims else given.assign_coords(parent_year=parents)
    return given.drop_vars("start_year", errors="ignore").assign_coords(start_year=start)


def _with_sources(given: xr.Dataset) -> xr.Dataset:
    """Each fleet is one fishery, and each survey gives a series for each species."""
    fleets, surveys, species = (list(given[dim].values) for dim in ("fleet", "survey", "species"))
    refuse(
        name_of(given),
        [f"'{name}' is a fleet and a survey. Rename one." for name in {*fleets} & {*surveys}],
    )

    def whole(name: str) -> np.ndarray:
        dims = SHORTHANDS[name].dims
        return np.asarray(given[name].variable.set_dims({d: given.sizes[d] for d in dims}).values)

    def by_source(of_fleets: Any, name: str) -> tuple[str, np.ndarray]:
        kind = object if SHORTHANDS[name].kind is str else SHORTHANDS[name].kind
        first: np.ndarray = np.broadcast_to(np.array(of_fleets, kind), len(fleets))
        return "source", np.concatenate([first, whole(name).astype(kind)])

    kinds, regions = whole("survey_kind"), whole("survey_regions").astype(bool)
    if len(species) > 1 and (kinds == "index").any():
        raise InputError(f"{name_of(given)}: survey_kind: 'index' is for a model of one species.")
    v, s = np.divmod(np.arange(len(surveys) * len(species)), len(species))
    series = [Series(str(kinds[a]), surveys[a], species[b], "") for a, b in zip(v, s, strict=True)]
    at = {"survey": xr.DataArray(v, dims="series"), "species": xr.DataArray(s, dims="series")}

    def by_series(name: str) -> xr.DataArray:
        own = given[name].broadcast_like(given.species).broadcast_like(given.survey)
        return own.isel(at).drop_vars(list(at)).drop_attrs()

    is_fleet = np.arange(len(fleets) + len(surveys)) < len(fleets)
    month = by_source(np.nan, "survey_month")[1]
    grounds, start = whole("fleet_regions").astype(bool), int(given.start_year)
    found = {
        "fishery_fleet": ("fishery", np.array(fleets, dtype=object)),
        "fishery_sexes": True,
        "fishery_regions": (("fishery", "region"), grounds),
        "source_kind": by_source("fleet", "survey_kind"),
        "source_fleet": by_source(fleets, "survey_fleet"),
        "source_measures": by_source("biomass", "survey_measures"),
        "source_month": ("source", month),
        "source_length_time": ("source", 0.5 * ~(month <= 6)),
        "source_regions": (("source", "region"), np.r_[grounds, regions]),
        "source_follows_effort": ("source", is_fleet),
        "source_continues": True,
        "source_every": by_source(1, "survey_every"),
        **{
            f"series_{n}": ("series", np.array([getattr(x, n) for x in series], object))
            for n in Series._fields
        },
        "index_species": (("series", "species"), np.eye(len(species), dtype=bool)[s]),
        "index_regions": (("series", "region"), regions[v]),
        "index_continues": True,
        "index_cv": by_series("survey_cv"),
        "index_sd": by_series("survey_cv"),
        "catchability": by_series("survey_q"),
        "index_last_year": start - 1,
        "index_residual_year": start - 1,
    }
    if "past_survey" in given:
        found["past_index"] = past = by_series("past_survey")
        seen = past.notnull().any("replicate") if "replicate" in past.dims else past.notnull()
        found["index_last_year"] = (
            given.past_year.where(seen).max("past_year").fillna(start - 1).astype(int)
        )
    labels = {"fishery": fleets, "source": fleets + surveys, "series": [x.label for x in series]}
    given = given.assign_coords({dim: np.array(each, dtype=object) for dim, each in labels.items()})
    given = given.assign({key: value for key, value in found.items() if key not in given})
    used = [n for n in SHORTHANDS if n.startswith(("survey", "fleet", "past_survey", "mass"))]
    return given.drop_vars(used, errors="ignore")


def with_lengths(given: xr.Dataset) -> xr.Dataset:
    """Normal lengths about `mean_length`. Selectivity is by age alone; mass is as length³."""
    if not any(name in given for name in OF_LENGTHS):
        return given
    if "mean_length" not in given or "length_key" in given:
        raise InputError(
            f"{name_of(given)}: give 'mean_length' only to a model with no length_key."
        )
    refuse(
        name_of(given),
        list(variable_problems(given[[n for n in OF_LENGTHS if n in given]], OF_LENGTHS, "")),
    )
    if "length_cv" not in given:
        given = assumed(given, f"Assumed: length_cv = {_LENGTH_CV}.").assign(length_cv=_LENGTH_CV)
    start = given.mean_length.broadcast_like(given.age)
    middle = (start + start.shift(age=-1).fillna(start)) / 2
    mean = xr.concat(
        [start, middle], xr.DataArray([0, 0.5], dims="time_of_year", name="time_of_year")
    )
    sd = mean * given.length_cv
    edges = np.linspace(0, float((mean + 4 * sd).max()), _LENGTH_CLASSES + 1)
    lengths = xr.DataArray((edges[1:] + edges[:-1]) / 2, dims="length")
    inner = np.r_[-np.inf, edges[1:-1], np.inf]
    low, high = (ndtr((lengths.copy(data=each) - mean) / sd) for each in (inner[:-1], inner[1:]))
    found = {
        "length_key": (high - low).drop_attrs(),
        "length_width": edges[1],
        "mass_at_length": 1e-5 * lengths**3,
        "length_selectivity": 1.0,
    }
    return given.assign_coords(length=lengths.values).assign(found).drop_vars(OF_LENGTHS)
