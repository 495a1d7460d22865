"""The classes of length or age in which samples are compared with the model."""

from typing import NamedTuple

import numpy as np

from hakesim.scenario.schema.settings import Settings

_ROUNDING = 1e-9


class Classes(NamedTuple):
    """A class's label is the lowest of the model's values in it. The end classes are open."""

    labels: np.ndarray
    grid: np.ndarray  # the model's lengths or ages

    def of(self, sizes: object) -> np.ndarray:
        """The class that each length or age falls in."""
        edges = self.labels - (self.grid[1] - self.grid[0]) / 2
        places = np.searchsorted(edges, np.asarray(sizes) + _ROUNDING, side="right")
        return np.maximum(places - 1, 0)

    @property
    def members(self) -> np.ndarray:
        """Which class (columns) each of the model's lengths or ages (rows) is in."""
        return np.asarray(self.of(self.grid)[:, None] == np.arange(len(self.labels)))


def classes_for(kind: str, settings: Settings) -> Classes:
    """The classes of the `lengths`, `ages` or `age_length_keys` table."""
    model, section = settings.model, getattr(settings, kind)
    grid = model.lengths.midpoints if model.lengths and kind != "ages" else 1.0 * model.ages
    step = section.step or grid[1] - grid[0]
    first = grid[0] if section.first is None else section.first
    return Classes(first + step * np.arange(int((grid[-1] - first) / step + _ROUNDING) + 1), grid)


def is_multiple(value: object, unit: float) -> np.ndarray:
    ratio = np.asarray(value) / unit
    return np.asarray(abs(ratio - np.round(ratio)) < 1e-6)
