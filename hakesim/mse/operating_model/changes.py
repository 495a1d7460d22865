"""A stock's rates as a trial or a size limit changes them."""

from dataclasses import replace
from typing import Any

import numpy as np

from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.stock import Stock, has_length_key
from hakesim.scenario.schema.management import Trial

_MASS_EXPONENT = 3  # assumed, for a species with no lengths
_MASSES = ("catch_mass", "discard_mass", "survey_mass")
_KEYS = ("mortality_factor", "mass_factor", "length_factor", "selectivity_shift", "mixing_factor")


def changes_rates(trial: Trial) -> bool:
    return any(getattr(trial, key) != Trial.model_fields[key].default for key in _KEYS)


def under_trial(stock: Stock, design: Design, trial: Trial, level: np.ndarray) -> Stock:
    """`level` is how far each species has gone towards the trial's settings, from 0 to 1."""

    def factor(key: str) -> np.ndarray:
        return np.asarray(1 + (getattr(trial, key) - 1) * level)

    if trial.length_factor != 1:
        stock = _grown(stock, design, factor("length_factor"))
    if trial.mass_factor != 1:
        stock = _heavier(stock, factor("mass_factor"))
    if trial.selectivity_shift:
        is_shifted = np.isin(design.labels["fleet"], trial.fleets or design.labels["fleet"])
        ages, years = design.labels["age"], trial.selectivity_shift * np.outer(level, is_shifted)
        weights = _interpolation(ages - years[..., None], ages)
        stock = replace(stock, selectivity=stock.selectivity @ weights.swapaxes(-1, -2))
    if trial.mixing_factor != 1:
        stays = np.eye(design.size("region"), dtype=bool)
        odds = np.where(stays, 1.0, factor("mixing_factor")[:, None, None, None]) * stock.movement
        stock = replace(stock, movement=odds / odds.sum(-1, keepdims=True))
    mortality = stock.natural_mortality * factor("mortality_factor")[:, None, None]
    return replace(stock, natural_mortality=mortality)


def _interpolation(at: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Weights (*at, grid) that interpolate along lines, and hold the values at the ends."""
    return np.stack([np.interp(at, grid, unit) for unit in np.eye(len(grid))], -1)


def _heavier(stock: Stock, factor: np.ndarray) -> Stock:
    masses: dict[str, Any] = {
        name: mass * factor[:, None, None, None]
        for name in _MASSES
        if (mass := getattr(stock, name)) is not None
    }
    return replace(stock, stock_mass=stock.stock_mass * factor[:, None, None], **masses)


def length_edges(design: Design) -> np.ndarray:
    middle, width = design.labels["length"], np.asarray(design.length_width)
    return np.append(middle - width / 2, middle[-1] + width[-1] / 2)


def _ratio(new: np.ndarray, old: np.ndarray, otherwise: Any = 1.0) -> np.ndarray:
    is_known = old > 1e-280
    return np.where(is_known, new / np.where(is_known, old, 1), otherwise)


def _mean(key: np.ndarray, at_length: np.ndarray) -> np.ndarray:
    """Over each age's lengths: ..., sex, age."""
    return np.asarray((key * at_length[..., None, :]).sum(-1))


def _stacked(parts: list[np.ndarray], like: np.ndarray) -> np.ndarray:
    """Each source's (..., species, sex, age), along the axis after species."""
    return np.stack(np.broadcast_arrays(*parts), -3) if parts else like


def _grown(stock: Stock, design: Design, factor: np.ndarray) -> Stock:
    """Every fish's length times `factor`. What is by length follows; maturity at age stays."""
    key, mass = stock.length_key, stock.mass_at_length
    has_lengths = has_length_key(key, len(factor))
    stock = _heavier(stock, np.where(has_lengths, 1, factor**_MASS_EXPONENT))
    if key is None or mass is None:
        return stock
    edges = length_edges(design)
    below = (edges[1:-1] / factor[:, None, None] - edges[:-1, None]) / np.diff(edges)[:, None]
    shares = np.diff(below.clip(0, 1), prepend=0, append=1)  # species, old class, new class
    grown = replace(stock, length_key=key @ shares[:, None])

    def change(source: int, weight: Any) -> tuple[np.ndarray, np.ndarray]:
        """In the numbers, and in the mean mass, of a source's fish that count as `weight`."""
        (old, selected), new = stock.lengths_met(design, source), grown.lengths_met(design, source)
        numbers, masses = (
            _ratio(_mean(new[0], selected * weight * each), _mean(old, selected * weight * each))
            for each in (1.0, mass)
        )
        return numbers, _ratio(masses, numbers)

    fleets, retention = range(design.size("fleet")), stock.length_retention
    kept_share = [1.0 if retention is None else retention[..., f, :, :] for f in fleets]
    met, kept = [change(f, 1.0)[0] for f in fleets], [change(f, kept_share[f]) for f in fleets]
    found: dict[str, Any] = {
        "selectivity": stock.selectivity * np.stack(met, -3),
        "catch_mass": stock.catch_mass * np.stack([each for _, each in kept], -3),
    }
    if stock.retention is not None:
        share = _ratio(np.stack([each for each, _ in kept], -3), np.stack(met, -3))
        found["retention"] = np.minimum(stock.retention * share, 1)
        lost = [change(f, 1.0 - kept_share[f] + 1e-9)[1] for f in fleets]
        found["discard_mass"] = stock.discard_mass * np.stack(lost, -3)
    surveys = range(len(fleets), design.size("source"))
    seen = [change(source, 1.0) for source in surveys]
    follows = (design.fleet_of_source[len(fleets) :] >= 0)[:, None, None]
    numbers, masses = (_stacked([each[n] for each in seen], stock.survey_mass) for n in (0, 1))
    start = (each[..., 0, :, :, :, :] for each in (grown.length_key, key))  # type: ignore[index]
    return replace(
        grown,
        survey_selectivity=stock.survey_selectivity * np.where(follows, 1, numbers),
        survey_mass=stock.survey_mass * masses,
        stock_mass=stock.stock_mass * _ratio(*(_mean(each, mass) for each in start)),
        **found,
    )


def with_size_limits(
    stock: Stock, design: Design, least: np.ndarray, most: np.ndarray, dying: np.ndarray
) -> Stock:
    """Fish that would be kept are discarded if they are outside these lengths, and some die.

    The three are over ..., species and fleet, and NaN where there is no limit.
    """
    edges, mass = length_edges(design), stock.mass_at_length

    def above(length: np.ndarray) -> np.ndarray:
        return np.asarray(((edges[1:] - length[..., None, None]) / np.diff(edges)).clip(0, 1))

    legal = above(np.nan_to_num(least, nan=-np.inf)) - above(np.nan_to_num(most, nan=np.inf))
    kept_at_length = 1.0 if stock.length_retention is None else stock.length_retention
    shares = []
    for fleet in range(design.size("fleet")):
        key, selected = stock.lengths_met(design, fleet)
        own, allowed = selected * np.ones(len(edges) - 1), legal[..., fleet, :, :]
        own = own if stock.length_retention is None else own * kept_at_length[..., fleet, :, :]  # type: ignore[index]
        anyhow = np.nan_to_num(_mean(key, allowed), nan=1.0)
        shares.append(
            [
                _ratio(_mean(key, own * x * allowed), _mean(key, own * x), anyhow)
                for x in (1.0, mass)
            ]
        )
    by_number, by_mass = (np.stack([each[n] for each in shares], -3).clip(0, 1) for n in (0, 1))
    was_kept = 1.0 if stock.retention is None else stock.retention
    old_mass, old_dying = (
        0.0 if each is None else each for each in (stock.discard_mass, stock.discard_mortality)
    )
    discarded, added = 1 - was_kept * by_number, was_kept * (1 - by_number)
    dead = (1 - was_kept) * old_dying + added * np.nan_to_num(dying)[..., None, None]
    lost = (1 - was_kept) * old_mass + was_kept * (1 - by_mass) * stock.catch_mass
    return replace(
        stock,
        retention=was_kept * by_number,
        catch_mass=stock.catch_mass * _ratio(by_mass, by_number),
        discard_mortality=_ratio(dead, discarded, 0.0),
        discard_mass=_ratio(lost, discarded, 0.0),
        length_retention=kept_at_length * legal,
    )
