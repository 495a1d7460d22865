"""Hauls arranged for the depth model: by place, survey and length class, with the knots."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from hakesim import limits
from hakesim.io.geodata.longitudes import unbroken
from hakesim.io.hauls.dataset import class_edges, count_in_classes, has_lengths
from hakesim.surveys.geopop.depth.knots import spread_knots
from hakesim.surveys.geopop.model.design import group_surveys
from hakesim.surveys.grid import projection
from hakesim.surveys.neighbours import known_depths

_LONGEST_SURVEY_DAYS = 200
_NO_EFFORT = -250.0
_KNOTS_BY_LENGTH, _KNOTS_IN_ALL = 60, 250
_DEPTH_KNOTS = 8
_SURVEY_SHARE = 0.8  # of the knots of the lasting field
_SAME_PLACE = 0.02  # in typical ranges
TYPICAL_DEPTH_RANGE = 2.0  # in ln(depth)


@dataclass(frozen=True, eq=False)
class Design:
    """A *place* is km east and north of `origin`, and ln(depth), which is 0 if none is used."""

    catch: np.ndarray  # haul, class
    log_effort: np.ndarray
    places: np.ndarray  # haul, 3
    survey: np.ndarray  # of each haul
    survey_times: np.ndarray
    vessel: np.ndarray  # of each haul
    vessels: tuple[str, ...]  # their names, if there are several
    edges: np.ndarray
    origin: tuple[float, float]
    knots: tuple[np.ndarray, ...] = ()  # of the lasting field, and then of each survey's
    bases: dict[object, list[np.ndarray]] = field(default_factory=dict, init=False)

    @cached_property
    def rows(self) -> list[np.ndarray]:
        """The hauls of each survey."""
        return [np.flatnonzero(self.survey == each) for each in range(len(self.survey_times))]

    @cached_property
    def survey_years(self) -> np.ndarray:
        return np.floor(self.survey_times).astype(np.int32)

    @cached_property
    def years(self) -> np.ndarray:
        return np.unique(self.survey_years)

    @cached_property
    def sizes(self) -> np.ndarray:
        """ln(length) at the middle of each class, as a column."""
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        return np.log(middles)[:, None] if self.has_lengths else np.zeros((1, 1))

    @cached_property
    def log_rates(self) -> np.ndarray:
        """The usual catch per effort (survey, class), which the model's terms multiply.

        It is the class's mean rate, times the survey's over that of all. To keep both above zero,
        each class is given one more small catch, and each survey one more average haul.
        """
        effort, totals = np.exp(self.log_effort), self.catch.sum(1)
        by_class = (self.catch.sum(0) + self.catch[self.catch > 0].min()) / effort.sum()
        caught, due = (np.bincount(self.survey, x) / x.mean() + 1 for x in (totals, effort))
        return np.asarray(np.log(np.outer(caught / due, by_class)))

    @cached_property
    def depth_knots(self) -> np.ndarray:
        """Of the smooth of ln(depth), as a column: halfway from even steps to the hauls' quantiles.

        A few hauls at an extreme depth then get no bend of the curve to themselves.
        """
        logs, shares = self.places[:, 2], np.linspace(0, 1, _DEPTH_KNOTS)
        return (
            np.asarray(np.quantile(logs, shares) + logs.min() + np.ptp(logs) * shares)[:, None] / 2
        )

    @cached_property
    def typical_km(self) -> float:
        """Half the root mean square distance of the hauls from their centre."""
        return float(np.sqrt(self.places[:, :2].var(0).sum()) / 2)

    @property
    def has_lengths(self) -> bool:
        return len(self.edges) > 2

    @property
    def has_depths(self) -> bool:
        return bool(np.ptp(self.places[:, 2]))

    @property
    def is_used(self) -> np.ndarray:
        return self.log_effort > _NO_EFFORT

    def place(self, longitude: np.ndarray, latitude: np.ndarray, depth: np.ndarray) -> np.ndarray:
        """Depths beyond those of the hauls are taken as the nearest that was trawled."""
        logs = np.log(np.fmax(depth, 1e-3)).clip(self.places[:, 2].min(), self.places[:, 2].max())
        return np.asarray(np.c_[(*projection(*self.origin)(longitude, latitude), logs)])

    def without(self, hauls: np.ndarray) -> "Design":
        """The same design, in which these hauls tell nothing."""
        catch = np.where(hauls[:, None], 0.0, self.catch)
        return replace(self, catch=catch, log_effort=np.where(hauls, _NO_EFFORT, self.log_effort))

    def with_knots(self, count: int | None) -> "Design":
        count = count or (_KNOTS_BY_LENGTH if self.has_lengths else _KNOTS_IN_ALL)
        ranges = np.array([self.typical_km, self.typical_km, TYPICAL_DEPTH_RANGE])
        scaled, own = self.places / ranges, round(_SURVEY_SHARE * count)
        knots = [spread_knots(scaled, count, _SAME_PLACE)]
        knots += [spread_knots(scaled[rows], own, _SAME_PLACE) for rows in self.rows]
        return replace(self, knots=tuple(each * ranges for each in knots))


def arrange(hauls: xr.Dataset, classes: Sequence[float] | None, depth_terms: bool = True) -> Design:
    """The design, as yet without knots. Hauls with no lengths make one class."""
    if has_lengths(hauls):
        edges = class_edges(() if classes is None else classes)
        catch = count_in_classes(hauls, edges)
    else:
        edges, catch = np.array([0, np.inf]), hauls["count"].transpose("haul", "length").values
    origin = float(unbroken(hauls.longitude).mean()), float(hauls.latitude.mean())
    km = projection(*origin)(hauls.longitude.values, hauls.latitude.values)
    places = np.c_[(*km, depth_terms * np.nan_to_num(np.log(known_depths(hauls, hauls))))]
    survey, times = group_surveys(hauls.date.values, _LONGEST_SURVEY_DAYS)
    names = hauls.vessel.values if "vessel" in hauls.variables else np.zeros(len(catch))
    vessel, named = pd.factorize(names.astype(str), sort=True)
    vessels = tuple(name or "unknown" for name in named) if len(named) > 1 else ()
    limits.within("hauls", len(vessels), limits.VESSELS, "vessels", "Group those that are alike.")
    log_effort = np.log(hauls.effort.values)
    return Design(catch, log_effort, places, survey, times, vessel, vessels, edges, origin)
