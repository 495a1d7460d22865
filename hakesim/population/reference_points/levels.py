"""The levels of fishing that define reference points other than MSY."""

from collections.abc import Callable, Sequence

import numpy as np

from hakesim.population.reference_points.equilibrium import Equilibrium

_HALVINGS, _GRID = 44, np.linspace(0, 1, 41)[1:] ** 2
_STEP = 1e-6  # of the fishing limit, for a slope
_GONE = 1e-12  # of R0


def bisect(is_below: Callable[[np.ndarray], np.ndarray], shape: Sequence[int]) -> np.ndarray:
    """The first x from 0 to 1 at which `is_below` stops holding, or NaN if it never does."""
    low, high = np.zeros(shape), np.full(shape, np.nan)
    for x in _GRID:
        if not (is_open := np.isnan(high)).any():
            break
        holds = is_below(np.full(shape, x))
        low, high = np.where(is_open & holds, x, low), np.where(is_open & ~holds, x, high)
    is_found, high = ~np.isnan(high), np.nan_to_num(high, nan=1.0)
    for _ in range(_HALVINGS):
        holds = is_below(middle := (low + high) / 2)
        low, high = np.where(holds, middle, low), np.where(holds, high, middle)
    return np.where(is_found, (low + high) / 2, np.nan)


def reference_levels(
    fishery: Equilibrium, at_limit: np.ndarray, ratios: dict[str, float]
) -> dict[str, np.ndarray]:
    """Each point's share (species, replicate) of the F `at_limit` (species, part, replicate).

    It is NaN if the point lies beyond the fishing limit. `ratios` are of spawners per recruit.
    """
    shape = len(at_limit), at_limit.shape[-1]

    def per_recruit(share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return fishery.per_recruit(share[:, None] * at_limit)

    def slope(share: np.ndarray) -> np.ndarray:
        return (per_recruit(share + _STEP)[0] - per_recruit(share - _STEP)[0]) / (2 * _STEP)

    def lasts(share: np.ndarray) -> np.ndarray:
        recruits = fishery.curve.equilibrium_recruitment(per_recruit(share)[1])
        return np.asarray(recruits > _GONE * fishery.curve.unfished_recruitment)

    first_slope, unfished = slope(np.zeros(shape)), per_recruit(np.zeros(shape))[1]
    found = {
        "f0.1": bisect(lambda x: slope(x) > 0.1 * first_slope, shape),
        "fmax": bisect(lambda x: slope(x) > 0, shape),
    }
    for name, ratio in ratios.items():
        found[name] = bisect(lambda x, ratio=ratio: per_recruit(x)[1] > ratio * unfished, shape)  # type: ignore[misc]
    found["crash"] = bisect(lasts, shape)
    return {name: np.where(at_limit.any(1), share, np.nan) for name, share in found.items()}
