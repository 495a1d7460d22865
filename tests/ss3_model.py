"""An invented SS3 3.30 model: two sexes, 15 years, two fleets and a survey, lengths and ages.

It is no real stock, and SS3 has not been run on it. Every part of its files has a name:

    write_model(folder, steepness=parameter(0.2, 1, 0.6, 3), subseasons=4)
    line_of(folder, "steepness")  # its file and line

A part is a number, text, or a list of rows. Tables get their closing row. The parts that are
empty here stand where SS3 reads more under other options.
"""

from functools import cache
from pathlib import Path

import numpy as np

YEARS, MAX_AGE = range(2001, 2016), 12
LENGTH_BINS, AGE_BINS = range(12, 64, 4), range(1, 11)
CATCHES = {
    1: [100, 150, 200, 260, 320, 380, 420, 450, 430, 380, 320, 260, 220, 200, 200],
    2: [20, 30, 40, 50, 60, 80, 90, 100, 100, 90, 80, 70, 60, 60, 60],
}
TREATMENT = [-1, 0.0001, 0, 0, 0, 0, 0.01]


def parameter(
    lo, hi, init, phase=-1, *, prior=(0, 1, 0), env=0, devs=(0, 0, 0, 0), block=(0, 0), short=False
):
    """A parameter line. `prior` is its value, sd and type; `devs` the link, years and phase."""
    return _text([lo, hi, init, *prior, phase, *([] if short else [env, *devs, *block])])


def write_model(folder, **parts):
    """Write the files and return the folder. A part of None is left out."""
    files, folder = default_parts(), Path(folder)
    unknown = set(parts).difference(*files.values())
    assert not unknown, f"the model has no part {unknown}"
    folder.mkdir(parents=True, exist_ok=True)
    for file, defaults in files.items():
        lines = ["#V3.30.22.00", "#C An invented model, for tests"]
        for name, default in defaults.items():
            value = parts.get(name, default)
            text = "" if value is None else _text(value)
            if name in _CLOSING and value is not None:
                rows = text.split("\n")
                width = len(rows[-1].split()) if text else _CLOSING[name]
                text = "\n".join([*rows, "-9999" + " 0" * (width - 1)]).lstrip("\n")
            if text:
                first, *rest = text.split("\n")
                lines += [f"{first}  # {name}", *rest]
        (folder / file).write_text("\n".join(lines) + "\n")
    return folder


def line_of(folder, name):
    """The file and line at which a part starts."""
    file = next(file for file, parts in default_parts().items() if name in parts)
    lines = (Path(folder) / file).read_text().split("\n")
    return file, next(n for n, line in enumerate(lines, 1) if line.endswith(f"# {name}"))


def _text(value):
    if isinstance(value, str):
        return value
    if np.isscalar(value):
        return f"{value:.10g}"
    is_row = all(np.isscalar(each) and not isinstance(each, str) for each in value)
    return (" " if is_row else "\n").join(map(_text, value))


_CLOSING = {"catches": 5, "indices": 5, "discards": 5, "mean_sizes": 7, "environment": 3}
_CLOSING |= {"lengths": 6 + 2 * len(LENGTH_BINS), "ages": 9 + 2 * len(AGE_BINS)}
_CLOSING |= {"sizes_at_age": 7 + 4 * len(AGE_BINS), "q_setup": 6}
_CLOSING |= {"variance_adjustments": 3, "lambdas": 5}


@cache
def _observations():
    """Drawn from a rough stock with the biology of the control file."""
    random, ages = np.random.default_rng(1), np.arange(MAX_AGE + 1)
    old, rate = np.array([[55], [48]]), np.array([[0.25], [0.3]])
    length = np.maximum(old + (18 - old) * np.exp(-rate * (ages - 0.5)), 8)
    mass, mortality = 1e-5 * length**3, np.array([[0.25], [0.3]])
    edges = np.array([-np.inf, *LENGTH_BINS[1:], np.inf])
    key = np.diff(1 / (1 + np.exp(-17 * (edges / length[..., None] - 1))))
    selected = {
        fleet: 1 / (1 + 19 ** (-(length - midpoint) / 8))
        for fleet, midpoint in ((1, 32), (2, 40), (3, 22))
    }
    numbers = 1500 * np.exp(-mortality * ages)
    numbers[:, -1] /= 1 - np.exp(-mortality[:, 0])
    indices, lengths, aged = [], [], []
    for n, year in enumerate(YEARS):
        numbers[:, 0] = 1500 * np.exp(random.normal(-0.08, 0.4))
        middle = numbers * np.exp(-mortality / 2)
        rates = {f: CATCHES[f][n] / (middle * selected[f] * mass).sum() for f in CATCHES}
        survival = 1 - sum(rates[f] * selected[f] for f in CATCHES)
        for fleet in (1, 2, 3):
            seen = middle * selected[fleet] * np.sqrt(survival)
            shares = np.einsum("sa,sal->sl", seen, key).ravel() / seen.sum()
            lengths.append([year, 7, fleet, 3, 0, 60, *random.multinomial(200, shares)])
            if fleet != 2:
                binned = np.add.reduceat(seen, [0, *AGE_BINS[1:]], axis=1).ravel() / seen.sum()
                aged.append([year, 7, fleet, 3, 0, 1, -1, -1, 40, *random.multinomial(150, binned)])
        index = 0.7 * (seen * mass).sum() * np.exp(random.normal(0, 0.1))
        indices.append([year, 7, 3, round(index), 0.15])
        left = numbers * np.exp(-mortality) * survival
        numbers = np.roll(left, 1, axis=1)
        numbers[:, -1] += left[:, -1]
    return indices, lengths, aged


def default_parts():
    """By file, in order. Use it to alter a default: `default_parts()["data.ss"]["ages"][:5]`."""
    return {
        "starter.ss": _starter(),
        "data.ss": _data(),
        "control.ss": _biology() | _recruitment() | _fleets(),
        "forecast.ss": _forecast(),
    }


def _starter():
    return {
        "data_file": "data.ss",
        "control_file": "control.ss",
        "start_from_par": 0,
        "reports": [[0], [1], [0], [0], [0]],
        "priors_of_fixed": 0,
        "soft_bounds": 1,
        "data_files": 1,
        "last_phase": 10,
        "mcmc": [[0], [1]],
        "jitter": 0,
        "sd_years": [[-1], [-2], [0]],
        "convergence": 0.0001,
        "retrospective": 0,
        "summary_age": 1,
        "report_bases": [[1], [1], [4], [1], [0]],
        "mcmc_detail": 0,
        "key_tolerance": 0,
        "seed": -1,
        "starter_end": "3.30",
    }


def _forecast():
    return {
        "benchmarks": [[1], [2]],
        "spr_target": 0.4,
        "biomass_target": 0.4,
        "benchmark_years": [[0] * 10, [1]],
        "forecast": 1,
        "forecast_years": 3,
        "forecast_averages": [[1], [0] * 6, [0]],
        "control_rule": [[1], [0.4], [0.1], [0.9]],
        "forecast_rest": "3\n3\n0\n1\n0\n2030\n0\n0\n-1\n-1\n1\n2\n"
        "-9999 -1\n-9999 -1\n-9999 -1\n2\n-9999 1 1 0\n999",
    }


def _data():
    indices, lengths, ages = _observations()
    return {
        "start_year": YEARS[0],
        "end_year": YEARS[-1],
        "seasons": 1,
        "season_months": 12,
        "subseasons": 2,
        "spawning_month": 1,
        "sexes": 2,
        "max_age": MAX_AGE,
        "areas": 1,
        "fleet_count": 3,
        "fleets": ["1 -1 1 1 0 Trawl", "1 -1 1 1 0 Line", "3 1 1 1 0 Survey"],
        "bycatch": None,
        "catches": [
            [year, 1, fleet, catch, 0.01]
            for fleet, series in CATCHES.items()
            for year, catch in zip(YEARS, series, strict=True)
        ],
        "index_settings": [[fleet, 1, 0, 0] for fleet in (1, 2, 3)],
        "indices": [list(row) for row in indices],
        "discard_fleets": 0,
        "discard_settings": None,
        "discards": None,
        "use_mean_sizes": 0,
        "mean_size_freedom": None,
        "mean_sizes": None,
        "population_bins": [[2], [2], [4], [76]],
        "use_lengths": 1,
        "length_treatments": [TREATMENT] * 3,
        "length_bins": [[len(LENGTH_BINS)], LENGTH_BINS],
        "lengths": [list(row) for row in lengths],
        "age_bins": [[len(AGE_BINS)], AGE_BINS],
        "ageing_errors": [[1], [-1] * (MAX_AGE + 1), [0.2] * (MAX_AGE + 1)],
        "age_treatments": [TREATMENT] * 3,
        "length_range_method": 3,
        "ages": [list(row) for row in ages],
        "use_sizes_at_age": 0,
        "sizes_at_age": None,
        "environment_variables": 0,
        "environment": None,
        "size_compositions": 0,
        "tags": 0,
        "morph_compositions": 0,
        "selectivity_priors": 0,
        "data_end": 999,
    }


def _sex(sex, mortality, old, rate):
    return {
        f"{sex}_mortality": parameter(0.05, 0.8, mortality),
        f"{sex}_length_young": parameter(5, 30, 18, 3),
        f"{sex}_length_old": parameter(30, 70, old, 3),
        f"{sex}_growth_rate": parameter(0.05, 0.8, rate, 3),
        f"{sex}_cv_young": parameter(0.02, 0.4, 0.1),
        f"{sex}_cv_old": parameter(0.02, 0.4, 0.1),
        f"{sex}_mass": [parameter(0, 1, 1e-5), parameter(2, 4, 3)],
    }


def _biology():
    return {
        "empirical_masses": 0,
        "growth_patterns": 1,
        "platoons": 1,
        "distribution_method": [[4], [1]],
        "settlements": [[1], [0], [1, 1, 1, 0]],
        "movements": None,
        "block_designs": [[1], [2], [2006, 2010, 2011, 2015]],
        "bound_method": 1,
        "generation": [1, 1, 1, 1, 1],
        "mortality_option": 0,
        "growth_option": 1,
        "age_young": 1,
        "age_old": 999,
        "plus_group_decay": -999,
        "growth_placeholder": 0,
        "sd_added": 0,
        "cv_option": 0,
        "maturity_option": 1,
        "first_mature_age": 1,
        "fecundity_option": 1,
        "hermaphroditism": 0,
        "offset_option": 1,
        **_sex("female", 0.25, 55, 0.25),
        "maturity": [parameter(10, 60, 35), parameter(-3, 3, -0.3)],
        "fecundity": [parameter(-3, 3, 1), parameter(-3, 3, 0)],
        **_sex("male", 0.3, 48, 0.3),
        "recruitment_distribution": None,  # after any lines for hermaphroditism
        "cohort_growth": parameter(0.1, 10, 1),
        "other_biology": None,  # movement, ageing error and catch multipliers
        "fraction_female": parameter(0.01, 0.99, 0.5),
        "biology_in_time": None,
        "seasonal_effects": [0] * 10,
    }


def _recruitment():
    return {
        "curve": 3,
        "steepness_in_equilibrium": [[0], [0]],
        "log_unfished": parameter(4, 14, 8.5, 1),
        "steepness": parameter(0.2, 1, 0.8),
        "sigma": parameter(0.1, 2, 0.4),
        "regime": parameter(-5, 5, 0),
        "autocorrelation": parameter(0, 0, 0),
        "recruitment_in_time": None,
        "deviation_option": 2,
        "main_years": [[2001], [2013]],
        "main_phase": 2,
        "advanced": 0,
    }


def _fleets():
    return {
        "ballpark": [[0.2], [-2001]],
        "f_method": [[3], [3], [4]],
        "initial_f": None,
        "q_setup": [[3, 1, 0, 0, 0, 0]],
        "q": parameter(-5, 5, -0.3, 1),
        "q_in_time": None,
        "size_patterns": [[1, 0, 0, 0]] * 3,
        "age_patterns": [[0, 0, 0, 0]] * 3,
        "trawl_selectivity": [parameter(10, 60, 30, 2), parameter(1, 30, 8, 3)],
        "line_selectivity": [parameter(10, 60, 38, 2), parameter(1, 30, 8, 3)],
        "survey_selectivity": [parameter(10, 60, 24, 2), parameter(1, 30, 8, 3)],
        "age_selectivity": None,
        "dirichlet": None,
        "selectivity_in_time": None,
        "surfaces": 0,
        "tag_parameters": 0,
        "variance_adjustments": [],
        "max_lambda_phase": 1,
        "sd_offset": 1,
        "lambdas": [],
        "extra_reports": 0,
        "control_end": 999,
    }
