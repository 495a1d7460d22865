"""What an operating model's replicates and years share: its labels, fisheries and monitoring."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hakesim.mse.operating_model.variables import declared, flag, text
from hakesim.population.observation import Series


@dataclass(frozen=True)
class Design:
    """A *fishery* is a fleet, or its part in a place or of one sex. A *source* is whatever samples
    fish: the fleets, and then the surveys, indices and samplers.
    """

    labels: dict[str, np.ndarray]
    start_year: int  # the first to project
    spawning_unit: str
    has_lengths: np.ndarray  # species

    species_label: np.ndarray = text("species", "its name")
    fishing: np.ndarray = text("", "pulse or continuous")
    max_fished_proportion: np.ndarray = declared(
        "", "1", "the fishing limit, above which the catch falls short", low=0.01, high=0.999
    )
    cpue_depletion: np.ndarray = text("", "by_age or fully_selected: what a pulse does to CPUE")
    sample_depletion: np.ndarray = text("", "by_age or none: what a pulse does to fleets' samples")
    fishing_ages: np.ndarray | None = flag("age", "whether F is averaged over this age", True)
    stock_recruit_form: np.ndarray = text("species", "beverton_holt or modified_ricker")
    bias_correction: np.ndarray = flag("species", "whether the curve is the mean, not the median")
    region_correlation: np.ndarray = declared(
        "species", "1", "correlation of recruitment residuals between regions", high=1
    )
    spawns: np.ndarray = flag("species sex region", "whether these fish count as spawners")
    length_width: np.ndarray | None = declared("length", "cm", "width of the class", optional=True)

    fishery_fleet: np.ndarray = text("fishery", "its fleet")
    fishery_sexes: np.ndarray = flag("fishery sex", "whether it takes this sex")
    fishery_regions: np.ndarray = flag("fishery region", "whether it works in this region")
    fishery_catch: np.ndarray = declared(
        "species fishery", "kt", "recent yearly catch, in proportion to which a TAC is split"
    )
    protected: np.ndarray = flag("species", "whether it is fished only under a TAC of its own")

    source_kind: np.ndarray = text("source", "fleet, survey, index or sampler")
    source_fleet: np.ndarray = text("source", "the fleet that it is or follows, if any")
    source_measures: np.ndarray = text("source", "biomass, numbers, spawning_biomass or depletion")
    source_month: np.ndarray = declared(
        "source", "month", "when it samples; NaN for the whole year", high=12, gaps=True
    )
    source_length_time: np.ndarray = declared(
        "source", "year", "the `time_of_year` of its fish's lengths", high=1
    )
    source_regions: np.ndarray = flag("source region", "whether it works in this region")
    source_follows_effort: np.ndarray = flag("source", "whether it samples only what is fished")
    source_continues: np.ndarray = flag("source", "whether it goes on sampling")
    source_every: np.ndarray = declared("source", "year", "years between samples", kind=int, low=1)
    ageing_error: np.ndarray | None = declared(
        "species source age age_read", "1", "share read as each age", high=1, optional=True
    )

    series_kind: np.ndarray = text("series", "kind of the index")
    series_source: np.ndarray = text("series", "source of the index")
    series_species: np.ndarray = text("series", "species of the index")
    series_region: np.ndarray = text("series", "region of the index")
    index_species: np.ndarray = flag("series species", "whether it measures this species")
    index_regions: np.ndarray = flag("series region", "whether it covers this region")
    index_continues: np.ndarray = flag("series", "whether it goes on")
    index_cv: np.ndarray = declared("series", "1", "the sampling CV that managers are told")
    index_last_year: np.ndarray = declared("series", "year", "its last value's year", kind=int)
    index_residual_year: np.ndarray = declared("series", "year", "`index_residual`'s", kind=int)

    @property
    def is_continuous(self) -> bool:
        return bool(self.fishing == "continuous")

    def size(self, dim: str) -> int:
        return len(self.labels[dim])

    def places(self, dim: str, names: np.ndarray) -> np.ndarray:
        """Where each name is along a dimension, or -1 for a blank."""
        labels = list(self.labels[dim])
        return np.array([labels.index(name) if name else -1 for name in names], dtype=int)

    def sources_of(self, kind: str) -> np.ndarray:
        return np.asarray(self.labels["source"][self.source_kind == kind])

    @cached_property
    def series(self) -> tuple[Series, ...]:
        parts = self.series_kind, self.series_source, self.series_species, self.series_region
        return tuple(map(Series, *parts))

    @cached_property
    def source_of_series(self) -> np.ndarray:
        return self.places("source", self.series_source)

    @cached_property
    def fleet_of_source(self) -> np.ndarray:
        """-1 if it follows none."""
        return self.places("fleet", self.source_fleet)

    @cached_property
    def fleet_of_series(self) -> np.ndarray:
        return np.asarray(self.fleet_of_source[self.source_of_series])

    @cached_property
    def fleet_of_fishery(self) -> np.ndarray:
        return self.places("fleet", self.fishery_fleet)

    @property
    def elapsed(self) -> np.ndarray:
        """The part of the year that has passed when each source samples."""
        return np.nan_to_num(self.source_month / 12, nan=0.5)

    @cached_property
    def parts(self) -> tuple[np.ndarray, np.ndarray]:
        """The fishery and the region of each *part*: a fishery with a catch, in one region."""
        fishery, region = np.nonzero(self.fishery_regions & np.c_[self.fishery_catch.any(0)])
        return fishery, region

    @cached_property
    def grounds(self) -> np.ndarray:
        """Where there is a recent catch: species, fleet, region."""
        found = np.zeros([self.size(dim) for dim in ("species", "fleet", "region")], bool)
        s, fishery, region = np.nonzero((self.fishery_catch > 0)[..., None] & self.fishery_regions)
        found[s, self.fleet_of_fishery[fishery], region] = True
        return found

    @cached_property
    def has_fishery(self) -> np.ndarray:
        """Whether each series' fleet has a recent catch of its species, in its regions."""
        own = self.grounds[self.index_species.argmax(1), self.fleet_of_series]
        return np.asarray((own & self.index_regions).any(1))
