"""The classes of length or age in which samples are compared with the model."""

from typing import NamedTuple

import numpy as np

from hakesim.scenario.schema.settings import Settings

_ROUNDING = 1e-9


class Classes(NamedTuple):
    """A class's label is its edge, or the lowest of the model's values in it. The ends are open."""

    labels: np.ndarray
    edges: np.ndarray  # where each starts
    grid: np.ndarray  # the model's lengths or ages
    grid_edges: np.ndarray

    def of(self, sizes: object) -> np.ndarray:
        """The class that each length or age falls in."""
        places = np.searchsorted(self.edges, np.asarray(sizes) + _ROUNDING, side="right")
        return np.maximum(places - 1, 0)

    @property
    def members(self) -> np.ndarray:
        """Which class (columns) each of the model's lengths or ages (rows) is in.

        If some straddle an edge, these are the shares of their widths.
        """
        below = (self.edges[1:] - self.grid_edges[:-1, None]) / np.diff(self.grid_edges)[:, None]
        shares = np.diff(below.round(9).clip(0, 1), axis=1, prepend=0, append=1)
        return np.asarray(shares if (shares % 1).any() else shares > 0)


def classes_for(kind: str, settings: Settings) -> Classes:
    """The classes of the `lengths`, `ages` or `age_length_keys` table."""
    model, section = settings.model, getattr(settings, kind)
    grid, edges = 1.0 * model.ages, np.append(model.ages, model.max_age + 1) - 0.5
    if model.lengths and kind != "ages":
        grid, edges = model.lengths.midpoints, model.lengths.boundaries
    if stated := getattr(section, "edges", None):
        labels = np.array(stated, dtype=float)
        return Classes(labels, labels - 0.5 * (kind == "ages"), grid, edges)
    if not is_even(edges):
        return Classes(grid, edges[:-1], grid, edges)
    step = section.step or grid[1] - grid[0]
    first = grid[0] if section.first is None else section.first
    labels = first + step * np.arange(int((grid[-1] - first) / step + _ROUNDING) + 1)
    return Classes(labels, labels - (grid[1] - grid[0]) / 2, grid, edges)


def is_even(edges: np.ndarray) -> bool:
    return bool(np.ptp(np.diff(edges)) < 1e-6)


def is_multiple(value: object, unit: float) -> np.ndarray:
    ratio = np.asarray(value) / unit
    return np.asarray(abs(ratio - np.round(ratio)) < 1e-6)
