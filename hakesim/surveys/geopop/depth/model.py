"""The depth model at given parameters: each term's basis over places, and over sizes."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from hakesim.surveys.geopop.depth import parameters as p
from hakesim.surveys.geopop.depth.catches import Link, Loss, Tweedie
from hakesim.surveys.geopop.depth.design import Design
from hakesim.surveys.geopop.depth.knots import basis, rough, smooth

FIELDS = ("lasting", "survey")
_SURVEYS_OWN = ("spectrum", "survey")
_FREE_SD = 3.0  # of the mean and of each survey's level: so wide that they are hardly shrunk
_DEPTH_SIZE_KNOTS, _SIZE_KNOTS, _HAUL_KNOTS = 12, 8, 10
# The link's exponent over the least for which the likelihood has a single mode.
_EXPONENT_MARGIN = 1.2
_REMEMBERED = 10  # bases at the hauls, since most changes of a parameter leave them alone


class Model:
    def __init__(self, point: np.ndarray, design: Design) -> None:
        self.point, self.design = point, design
        self.values: dict[str, float] = dict(zip(p.NAMES, np.exp(point).tolist(), strict=False))
        self.catches = Tweedie(self.values["dispersion"], self.values["power"])
        self.link = Link(_EXPONENT_MARGIN / (2 - self.catches.power))
        shared = ["mean", *["depth"] * design.has_depths]
        self.terms = [*shared, "lasting", *_SURVEYS_OWN]
        self.shared_terms = len(shared) + 1
        self.sizes = [self._over_sizes(term) for term in self.terms]

    @cached_property
    def log_powers(self) -> np.ndarray:
        """Of each haul's vessel, over the mean of all the hauls'. It multiplies the effort."""
        logs = self.point[len(p.NAMES) :] if self.design.vessels else np.zeros(1)
        return np.asarray(logs[self.design.vessel] - logs[self.design.vessel].mean())

    @cached_property
    def log_effort(self) -> np.ndarray:
        return np.asarray(self.design.log_effort + self.log_powers)

    @cached_property
    def _offset(self) -> np.ndarray:
        return np.asarray(self.log_effort[:, None] + self.design.log_rates[self.design.survey])

    def loss(self, predictor: np.ndarray) -> Loss:
        log_mean = self._offset + self.link.log_multiple(predictor)
        return self.link.chain(self.catches.loss(self.design.catch, log_mean), predictor)

    @cached_property
    def haul_sizes(self) -> np.ndarray:
        """A haul's own effects (class, effect): one on all sizes, and bumps on a few each."""
        sizes, values = self.design.sizes, self.values
        if not self.design.has_lengths:  # it could not be told from the dispersion
            return np.zeros((1, 0))
        centres = np.linspace(sizes[0, 0], sizes[-1, 0], min(_HAUL_KNOTS, len(sizes)))
        squares = ((sizes - centres) / values["haul_size_range"]) ** 2
        bumps = _of_unit_variance(np.exp(-2 * (squares - squares.min(1, keepdims=True))))
        return np.c_[np.full(len(sizes), values["haul_sd"]), values["haul_size_sd"] * bumps]

    @cached_property
    def places(self) -> list[list[np.ndarray]]:
        """The bases (haul, knot) by survey and term."""
        design, known, by_term = self.design, self.design.bases, []
        for term in self.terms:
            key = term, *self._ranges(term)
            known[key] = known.pop(key, []) or [
                self.over_places(term, survey, design.places[rows])
                for survey, rows in enumerate(design.rows)
            ]
            by_term.append(known[key])
        while len(known) > _REMEMBERED:
            del known[next(iter(known))]
        return [list(each) for each in zip(*by_term, strict=True)]

    def over_places(self, term: str, survey: int, places: np.ndarray) -> np.ndarray:
        design = self.design
        if term == "depth":
            return basis(places[:, 2:], design.depth_knots, self._ranges(term), smooth)
        if term in FIELDS:
            knots = design.knots[0 if term == "lasting" else 1 + survey]
            return basis(places, knots, self._ranges(term), rough)
        return np.ones((len(places), 1))

    def bases_at(self, survey: int, places: np.ndarray) -> list[np.ndarray]:
        return [self.over_places(term, survey, places) for term in self.terms]

    def missed_variance(self, bases: list[np.ndarray]) -> np.ndarray:
        """The variance of the two fields at each place that their knots do not account for."""
        shares = {term: (bases[self.terms.index(term)] ** 2).sum(1) for term in FIELDS}
        return np.asarray(sum(self.values[f"{t}_sd"] ** 2 * (1 - s) for t, s in shares.items()))

    def missed_correlation(self, term: str, places: np.ndarray, bases: np.ndarray) -> np.ndarray:
        """The same for one field of unit variance, between places."""
        scaled = places / self._ranges(term)
        return np.asarray(rough(cdist(scaled, scaled)) - bases @ bases.T)

    def _ranges(self, term: str) -> np.ndarray:
        names = {"depth": ["range"]} | dict.fromkeys(FIELDS, ("range", "range", "depth_range"))
        return np.array([self.values[f"{term}_{name}"] for name in names.get(term, ())])

    def _over_sizes(self, term: str) -> np.ndarray:
        sizes = self.design.sizes
        level = np.ones((len(sizes), 1))
        if term in ("mean", "spectrum") and not self.design.has_lengths:
            return _FREE_SD * level
        if term == "mean":
            return _FREE_SD * np.c_[level, self._along_sizes(0.7 * np.ptp(sizes), len(sizes))]
        count = {"spectrum": len(sizes), "depth": _DEPTH_SIZE_KNOTS}.get(term, _SIZE_KNOTS)
        curves = self._along_sizes(self.values[f"{term}_size_range"], count)
        curves *= self.values[f"{term}_sd"]
        return np.c_[_FREE_SD * level, curves] if term == "spectrum" else curves

    def _along_sizes(self, size_range: float, count: int) -> np.ndarray:
        sizes = self.design.sizes
        knots = sizes if count >= len(sizes) else np.linspace(sizes[0], sizes[-1], count)
        return _of_unit_variance(basis(sizes, knots, size_range, smooth))


def _of_unit_variance(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-150))
