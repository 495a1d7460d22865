"""The ten parameters of the paper's model, and the coordinates in which they are estimated."""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from hakesim.errors import refuse, unknown
from hakesim.surveys.geopop.model.design import STEPS_PER_YEAR, Design
from hakesim.surveys.geopop.model.space import DELTA_BOUNDS

# Each one's symbol in Jansen et al., its unit, and their estimate for deep-water hake.
TABLE_1 = {
    "selection_length": ("l50", "cm", 8.372),
    "selection_range": ("SR", "cm", 1.414),
    "growth_rate": ("g", "cm/year", 8.320),
    "mortality": ("z", "1/year", 0.325),
    "spectrum_variance": ("σε²", "1", 0.033),
    "time_range": ("T", "year", 30.088),
    "size_range": ("L", "cm", 79.069),
    "space_range": ("H", "km", 480.606),
    "field_variance": ("σ²", "1", 20.934),
    "nugget_variance": ("σN²", "1", 12.350),
}
NAMES = list(TABLE_1)
UNITS = [unit for _, unit, _ in TABLE_1.values()]
COUNT = len(NAMES)
L50, SR, GROWTH, MORTALITY, NOISE, TIME, SIZE, SPACE, FIELD, NUGGET = range(COUNT)
IS_LOGGED = ~np.isin(np.arange(COUNT), [L50, MORTALITY])
_STEP = 1e-5


def natural(point: np.ndarray, design: Design) -> np.ndarray:
    """The parameters at a point, with δ in the place of H."""
    return np.where(IS_LOGGED, np.exp(point * IS_LOGGED), point * _units(design))


def reported(point: np.ndarray, design: Design) -> tuple[np.ndarray, np.ndarray]:
    """The parameters at a point, and the slope of each along its own coordinate."""
    values = natural(point, design)
    slopes = np.where(IS_LOGGED, values, _units(design))
    below, values[SPACE], above = (
        design.space.range_km(values[SPACE] * np.exp(step)) for step in (-_STEP, 0, _STEP)
    )
    slopes[SPACE] = (above - below) / (2 * _STEP)
    return values, slopes


def limits(design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower bounds, starting point and upper bounds."""
    first, width, span = design.edges[0], design.width, np.ptp(design.edges)
    caught = np.cumsum(design.counts.sum(0)) / max(design.counts.sum(), 1e-300)
    early = design.lengths[min(int(np.searchsorted(caught, 0.01)), len(caught) // 3)]
    values = np.array(
        [
            (first - span / 2, early, first + span),
            (width / 10, width, span),
            (width / 10, min(span / 10, 8 * width), (STEPS_PER_YEAR - 1) * width),
            (0.0, 0.5, 10.0),
            (1e-6, 0.02, 10.0),
            (0.05, 10.0, 1000.0),
            (width / 4, span / 2, 100 * span),
            (DELTA_BOUNDS[0], 0.05, DELTA_BOUNDS[1]),
            (1e-3, 5.0, 1e3),
            (1e-3, 5.0, 1e3),
        ]
    )
    lower, start, upper = (_coordinates(each, design) for each in values.T)
    return lower, start, upper


def with_values(
    point: np.ndarray, given: Mapping[str, float], design: Design, argument: str
) -> np.ndarray:
    """A point with some parameters replaced by a user's values, which are checked."""
    refuse(argument, list(unknown("name", "parameter", given, NAMES)))
    values, problems = natural(point, design), []
    lower, upper = (natural(bound, design) for bound in limits(design)[::2])
    lower[SPACE], upper[SPACE] = 1e-3, 1e7
    for name, value in given.items():
        place = NAMES.index(name)
        low, high = lower[place], upper[place]
        if not (isinstance(value, Real) and low * (1 - 1e-9) <= value <= high * (1 + 1e-9)):
            problems.append(f"{name} must be from {low:.3g} to {high:.3g}, not {value!r}.")
        else:
            values[place] = design.space.delta(value) if place == SPACE else value
    refuse(argument, problems)
    return _coordinates(values, design)


def _units(design: Design) -> np.ndarray:
    """Of the coordinates that are not logarithms: a change of 1 is a long step in each."""
    return np.where(np.arange(COUNT) == L50, np.ptp(design.edges) / 20, 1.0)


def _coordinates(values: np.ndarray, design: Design) -> np.ndarray:
    return np.where(IS_LOGGED, np.log(np.where(IS_LOGGED, values, 1)), values / _units(design))
