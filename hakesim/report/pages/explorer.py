"""The data of the report's interactive section, which `templates/explorer.js` mixes and draws.

Each model gives its probabilities, which mix exactly, and some quantiles of everything else, which
mix closely. The quantiles of all a trial's models together are worked out here, exactly.
"""

import json
import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from hakesim.estimation.reference_set import FACTOR_PREFIX
from hakesim.mse.evaluation.performance import period_years
from hakesim.mse.evaluation.scoring import QUANTILES, first_year, per_replicate
from hakesim.mse.evaluation.statistics import affected, below, biomass_limit
from hakesim.mse.evaluation.weighted import mixed_quantiles
from hakesim.report.embedding import compressed
from hakesim.report.findings.results import Findings
from hakesim.report.names import words
from hakesim.report.style import species_styles
from hakesim.scenario.schema.management import BASE_TRIAL


class Column(NamedTuple):
    statistic: str
    title: str
    form: str  # mass, ratio, share, or probability
    higher_is_better: bool
    species: str | None = None


_FISHERY = (
    Column("mean_catch", "Mean catch (kt)", "mass", True),
    Column("tac_variation", "TAC variation", "share", False),
    Column("shortfall_probability", "TAC not caught", "probability", False),
)
_STOCK = (
    Column("final_depletion", "Final B/K", "ratio", True),
    Column("final_relative_to_msy", "Final B/B_MSY", "ratio", True),
    Column("ices_risk_2", "Risk", "probability", False),
    Column("ices_risk_3", "Worst year", "probability", False),
    Column("kobe_green", "Kobe green", "probability", True),
)
_YEARLY = "ices_risk_3"  # it follows from the yearly probabilities
_NEEDED = ("spawning_biomass", "unfished_spawning_biomass", "spawning_biomass_msy", "tac", "failed")
_NEEDED_TOO = ("fished_proportion", "fished_proportion_msy")
# The levels below the median at which a model's quantiles are kept, from fine to coarse.
_LOWER_LEVELS = (
    (0.002, 0.01, 0.025, 0.05, 0.075, 0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45),
    (0.002, 0.02, 0.05, 0.1, 0.2, 0.35),
    (0.005, 0.05, 0.15, 0.3),
    (0.005, 0.05, 0.25),
)
_MOST_QUANTILES = 1_000_000  # of the statistics, and of the trajectories: about a megabyte each
_MOST_AT_ONCE = 8_000_000  # replicate-years in memory
_FEW_VALUES = 100_000  # a smaller array keeps all its precision


def explorer_content(found: Findings) -> dict[str, str]:
    """The section's settings as JSON, and its arrays and plotting library, compressed."""
    assert found.runs is not None and found.scores is not None
    runs = found.runs.assign_attrs(first_year=first_year(found.runs))
    styles, trials = species_styles(runs), found.scores.trial_titles
    columns = [*_FISHERY, *(each._replace(species=name) for name in styles for each in _STOCK)]
    periods = {"All": slice(int(runs.year[0]), int(runs.year[-1]))}
    if len(parts := period_years(runs, True)) > 1:
        periods |= {f"{name.capitalize()} term": years for name, years in parts.items()}
    cases = runs.sizes["om"] * runs.sizes["procedure"]
    amounts = [each for each in columns if each.form != "probability"]
    chances = [each for each in columns if each.form == "probability" and each.statistic != _YEARLY]
    levels = _levels(cases * len(periods) * len(amounts), runs.sizes["om"])
    path_levels = _levels(cases * runs.sizes["year"] * (len(styles) + 1), runs.sizes["om"])
    arrays: dict[str, np.ndarray] = {}
    for trial, models, procedures, own in _batches(runs, list(trials)):
        batch = _summaries(own, periods, amounts, chances, levels, path_levels)
        for name, values in batch.items():
            is_pooled = name.startswith("pooled")
            shape = len(trials) if is_pooled else runs.sizes["om"], runs.sizes["procedure"]
            whole = arrays.setdefault(name, np.empty((*shape, *values.shape[2:]), np.float32))
            whole[[trial] if is_pooled else models, procedures] = values
    base, names = runs.isel(om=found.scores.base), list(runs.model.values[found.scores.base])
    factors = [str(name) for name in runs.coords if str(name).startswith(FACTOR_PREFIX)]
    settings = {
        "models": [
            {
                "name": words(name, runs),
                "weight": float(base.weight[place]),
                "usable": bool(base.projected[place]),
                "levels": [words(base[factor].values[place], runs) for factor in factors],
            }
            for place, name in enumerate(names)
        ],
        "factors": [words(factor.removeprefix(FACTOR_PREFIX), runs) for factor in factors],
        "mixed": bool(found.scores.is_mixed),
        "trials": list(trials.values()),
        "namesTrials": list(trials) != [BASE_TRIAL],
        "cases": [
            [names.index(model), list(trials).index(trial)]
            for model, trial in zip(runs.model.values, runs.trial.values, strict=True)
        ],
        "procedures": [words(name, runs) for name in runs.procedure.values],
        "leading": _leading(found),
        "species": [label for label, _ in styles.values()],
        "years": runs.year.values.tolist(),
        "periods": [
            [name, *runs.year.sel(year=years).values[[0, -1]].tolist()]
            for name, years in periods.items()
        ],
        "columns": [_described(each, list(styles), amounts, chances) for each in columns],
        "levels": levels.tolist(),
        "pathLevels": path_levels.tolist(),
        "limits": _limits(base),
        "origin": runs.attrs["data_origin"],
        "shapes": {name: values.shape for name, values in arrays.items()},
        "order": list(arrays),
    }
    return {
        "settings": json.dumps(settings).replace("<", "\\u003c"),
        "arrays": compressed(b"".join(_packed(*pair) for pair in arrays.items())),
        "library": _plotting_library(),
    }


def _leading(found: Findings) -> int:
    """The procedure whose range is drawn at first."""
    assert found.decision is not None
    title, outcomes = next(iter(found.decision.outcomes.items()))
    best = found.decision.best(title) or found.decision.nearest(title)
    return outcomes.index(best) if best else len(outcomes) - 1


@cache
def _plotting_library() -> str:
    from plotly.offline import get_plotlyjs

    return compressed(get_plotlyjs().encode())


def _described(
    column: Column, species: list[str], amounts: list[Column], chances: list[Column]
) -> dict[str, Any]:
    kept = amounts if column in amounts else chances
    return column._asdict() | {
        "species": None if column.species is None else species.index(column.species),
        "place": kept.index(column) if column in kept else None,
    }


def _levels(distributions: int, models: int) -> np.ndarray:
    """As many as fit. A single model is never mixed."""
    if models == 1:
        return np.array(QUANTILES)
    fitting = (x for x in _LOWER_LEVELS if distributions * (2 * len(x) + 1) <= _MOST_QUANTILES)
    lower = np.array(next(fitting, _LOWER_LEVELS[-1]))
    return np.array([*lower, 0.5, *(1 - lower[::-1])]).round(6)


def _limits(base: xr.Dataset) -> list[float | None]:
    """Each species' limit as a share of K, if that is one number."""
    shares = (biomass_limit(base) / base.unfished_spawning_biomass).compute()
    each = (shares.sel(species=name).to_series().dropna() for name in base.species.values)
    return [float(x.iloc[0]) if len(x) and x.max() - x.min() < 1e-9 else None for x in each]


def _batches(
    runs: xr.Dataset, trials: list[str]
) -> Iterator[tuple[int, np.ndarray, slice, xr.Dataset]]:
    """Each trial's models, in memory, under as many procedures as there is room for."""
    needed = runs[list(dict.fromkeys([*_NEEDED, *_NEEDED_TOO, runs.limit_of]))].assign(
        catch=runs.catch.sum(["species", "fleet"]),
        catch_shortfall=runs.catch_shortfall.sum("species"),
    )
    for place, trial in enumerate(trials):
        models = np.flatnonzero(runs.trial.values == trial)
        step = max(_MOST_AT_ONCE // (len(models) * runs.sizes["replicate"] * runs.sizes["year"]), 1)
        for start in range(0, runs.sizes["procedure"], step):
            procedures = slice(start, start + step)
            yield place, models, procedures, needed.isel(om=models, procedure=procedures).compute()


def _summaries(
    runs: xr.Dataset,
    periods: dict[str, slice],
    amounts: list[Column],
    chances: list[Column],
    levels: np.ndarray,
    path_levels: np.ndarray,
) -> dict[str, np.ndarray]:
    """Arrays over (om, procedure, ...). The pooled ones have one entry for all the models."""
    names = {each.statistic for each in (*amounts, *chances)}
    scored = [per_replicate(runs.sel(year=years), only=names)[0] for years in periods.values()]

    def samples(columns: list[Column]) -> np.ndarray:  # (om, procedure, period, column, replicate)
        def bare(each: xr.Dataset, column: Column) -> np.ndarray:
            own = each[column.statistic].sel({"species": column.species} if column.species else {})
            return own.transpose("om", "procedure", "replicate").values

        return np.stack([np.stack([bare(x, column) for column in columns], 2) for x in scored], 2)

    def by_year(values: xr.DataArray) -> np.ndarray:  # (om, procedure, species, year, replicate)
        values = values if "species" in values.dims else values.expand_dims("species")
        order = "om", "procedure", "species", "year", "replicate"
        return np.asarray(values.where(~runs.failed).transpose(*order).values, np.float32)

    depletion = runs.spawning_biomass / runs.unfished_spawning_biomass
    paths = np.concatenate([by_year(depletion), by_year(runs.catch)], 2)
    is_low = affected(below(runs.spawning_biomass, biomass_limit(runs)), runs)
    values, weights = samples(amounts), runs.weight.values
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # all may have failed
        return {
            "failed": (runs.failed & runs.projected).sum("replicate").values,
            "chances": np.nanmean(samples(chances), -1),
            "low": np.nanmean(by_year(is_low.reindex(year=runs.year)), -1, dtype=float),
            "amounts": _quantiles(values, levels),
            "paths": _quantiles(paths, path_levels),
            "pooledAmounts": _pooled(values, weights),
            "pooledPaths": _pooled(paths, weights),
        }


def _quantiles(samples: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Hazen's, over the last axis and without NaN. NumPy's `nanquantile` is far slower."""
    ordered, count = np.sort(samples), (~np.isnan(samples)).sum(-1, keepdims=True)
    place = np.clip(count * levels - 0.5, 0, np.maximum(count - 1, 0))
    low, high = (np.take_along_axis(ordered, x(place).astype(int), -1) for x in (np.floor, np.ceil))
    return np.asarray(low + (high - low) * (place % 1))


def _pooled(samples: np.ndarray, weights: np.ndarray) -> np.ndarray:
    found = np.empty((1, *samples.shape[1:-1], len(QUANTILES)))
    if len({*weights}) == 1 and not np.isnan(samples).any():  # then every replicate counts alike
        together = np.moveaxis(samples, 0, -2).reshape(*found.shape[:-1], -1)
        return _quantiles(together, np.array(QUANTILES))
    for at in np.ndindex(samples.shape[1:-1]):
        found[0, *at] = mixed_quantiles(samples[:, *at], weights, np.array(QUANTILES))
    return found


def _packed(name: str, values: np.ndarray) -> bytes:
    """Rounded, and with the first bytes of all the numbers first, so that they compress."""
    bits = values.astype("<f4").ravel().view("<u4")
    if values.size > _FEW_VALUES and not name.startswith("pooled"):
        dropped = 23 - {"paths": 7, "amounts": 11}.get(name, 15)
        bits = (bits + (1 << dropped - 1)) >> dropped << dropped
    return bits.astype("<u4").view(np.uint8).reshape(-1, 4).T.tobytes()
