"""The depth model's parameters. They are estimated as logarithms.

Those in the table are followed by each vessel's catching power, if there are several vessels.
"""

from collections.abc import Mapping
from numbers import Real

import numpy as np

from hakesim.errors import refuse, unknown
from hakesim.surveys.geopop.depth.design import TYPICAL_DEPTH_RANGE, Design

# Each one's unit, and its typical value: in km, that is a multiple of the spread of the hauls;
# in ln(cm), of the span of the classes.
_TABLE = {
    "depth_sd": ("1", 2.0),
    "depth_range": ("ln(m)", TYPICAL_DEPTH_RANGE),
    "depth_size_range": ("ln(cm)", 1.0),
    "lasting_sd": ("1", 1.0),
    "lasting_range": ("km", 1.0),
    "lasting_depth_range": ("ln(m)", TYPICAL_DEPTH_RANGE),
    "lasting_size_range": ("ln(cm)", 0.7),
    "survey_sd": ("1", 1.0),
    "survey_range": ("km", 1.0),
    "survey_depth_range": ("ln(m)", TYPICAL_DEPTH_RANGE),
    "survey_size_range": ("ln(cm)", 0.7),
    "spectrum_sd": ("1", 0.5),
    "spectrum_size_range": ("ln(cm)", 0.3),
    "haul_sd": ("1", 0.7),
    "haul_size_sd": ("1", 0.7),
    "haul_size_range": ("ln(cm)", 0.2),
    "dispersion": ("1", 2.0),
    "power": ("1", 1.5),
}
NAMES = list(_TABLE)
OF_CATCHES = DISPERSION, POWER = [NAMES.index("dispersion"), NAMES.index("power")]
_PRIOR_SD, _VESSEL_PRIOR_SD = 1.0, 0.5  # assumed, of the logarithms
# Nearer 1, the density has a peak for each lump, and would fit the whole numbers of small counts.
_POWERS = 1.3, 1.9
_REACH, _DISPERSION_REACH = 4.0, 12.0  # from the start to a bound, in logarithms


def names(design: Design) -> list[str]:
    return NAMES + [f"vessel_{name}" for name in design.vessels]


def units(design: Design) -> list[str]:
    return [unit for unit, _ in _TABLE.values()] + ["1"] * len(design.vessels)


def prior_precision(design: Design) -> np.ndarray:
    """Weak normal priors keep all but the catches' own parameters from running off."""
    sds = np.repeat([_PRIOR_SD, _VESSEL_PRIOR_SD], [len(NAMES), len(design.vessels)])
    sds[OF_CATCHES] = np.inf
    return np.asarray(sds**-2)


def typical(design: Design) -> np.ndarray:
    """The centre of the prior, and the start of the search."""
    scales = {"km": design.typical_km, "ln(cm)": np.ptp(design.sizes) or 1.0}
    point = np.log([value * scales.get(unit, 1.0) for unit, value in _TABLE.values()])
    if not design.has_lengths and design.catch.any():  # a mass may be in any unit
        point[DISPERSION] += np.log(design.catch[design.is_used].mean()) / 2
    return np.asarray(np.r_[point, np.zeros(len(design.vessels))])


def limits(design: Design) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The lower bounds, starting point and upper bounds."""
    start = typical(design)
    reach = np.where(np.arange(len(start)) == DISPERSION, _DISPERSION_REACH, _REACH)
    lower, upper = start - reach, start + reach
    lower[POWER], upper[POWER] = np.log(_POWERS)
    return lower, start, upper


def unused(design: Design) -> np.ndarray:
    """The parameters of terms that these hauls do not have."""
    words = ["size", "spectrum", "haul"] * (not design.has_lengths)
    words += ["depth"] * (not design.has_depths)
    found = [any(word in name for word in words) for name in NAMES]
    return np.array(found + [False] * len(design.vessels))


def with_values(
    point: np.ndarray, given: Mapping[str, float], design: Design, argument: str
) -> np.ndarray:
    """A point with some parameters replaced by a user's values, which are checked."""
    refuse(argument, list(unknown("name", "parameter", given, names(design))))
    point, problems = point.copy(), []
    for name, value in given.items():
        low, high = (1.05, 1.95) if name == "power" else (1e-9, 1e9)
        if isinstance(value, Real) and low <= value <= high:
            point[names(design).index(name)] = np.log(float(value))
        else:
            problems.append(f"{name} must be from {low:g} to {high:g}, not {value!r}.")
    refuse(argument, problems)
    return point
