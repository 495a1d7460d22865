"""The tables of a scenario that set up compositions, keys, combined CPUE and penalties."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Count,
    Name,
    NonNegative,
    NonNegativeInteger,
    NonNegativeNumber,
    Number,
    Positive,
    PositiveNumber,
    Section,
)
from hakesim.scenario.schema.sources.fleets_and_surveys import Cpue

Likelihood = Literal["sqrt", "punt_kennedy", "multinomial", "dirichlet_multinomial"]


class CompositionOptions(Section):
    """How compositions are scored. What a source's own table leaves out, it inherits."""

    likelihood: Likelihood | None = None
    weight: PositiveNumber | None = None
    reweight: Literal["none", "francis"] | None = None
    minus: NonNegativeNumber | None = None
    plus: PositiveNumber | None = None
    juvenile_below: NonNegativeNumber | None = None
    theta: Positive | None = None
    reader: Name | None = None
    saturating: StrictBool | None = None  # θ is the Dirichlet's whole concentration, not per fish
    sample_size_factor: PositiveNumber | None = None
    least_sample_size: PositiveNumber | None = None
    added_constant: NonNegativeNumber | None = None
    tail_share: Annotated[Number, Field(ge=0, lt=0.5)] | None = None
    tail_classes: Count | None = None


class CompositionSettings(CompositionOptions):
    """`[lengths]` or `[ages]`. Classes are `step` wide from `first`, or start at the `edges`."""

    likelihood: Likelihood
    step: PositiveNumber | None = None
    first: NonNegativeNumber | None = None
    edges: Annotated[list[NonNegativeNumber], Field(min_length=2)] | None = None
    sources: dict[Name, CompositionOptions] = {}

    def option(self, source: str, key: str) -> Any:
        own = getattr(self.sources.get(source), key, None)
        return getattr(self, key) if own is None else own

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.edges and (self.step or self.first is not None):
            raise ValueError("give 'edges', or 'first' and 'step', not both.")
        if self.edges and self.edges != sorted(set(self.edges)):
            raise ValueError("'edges' must rise.")
        for source in ["", *self.sources]:
            where = f"for '{source}', " if source else ""
            likelihood, minus, plus = (
                self.option(source, k) for k in ("likelihood", "minus", "plus")
            )
            if likelihood == "dirichlet_multinomial" and self.option(source, "theta") is None:
                raise ValueError(f"{where}the Dirichlet-multinomial needs 'theta'.")
            if self.option(source, "reweight") == "francis" and likelihood != "multinomial":
                raise ValueError(f"{where}Francis reweighting needs the multinomial likelihood.")
            if self.option(source, "added_constant") and "multinomial" not in likelihood:
                raise ValueError(f"{where}'added_constant' is for the two multinomials.")
            if minus is not None and plus is not None and minus >= plus:
                raise ValueError(f"{where}'minus' must be below 'plus'.")
        return self


class Reader(Section):
    """Ages are read with a normal error, and rounded. Its sd is `cv` times the age, or by age."""

    cv: NonNegativeNumber | None = None
    sd: list[NonNegativeNumber] | None = None
    mean: list[Number] | None = None  # the mean age read, if that is not the true age

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            raise ValueError("give either 'cv' or 'sd'.")
        return self


class KeySettings(Section):
    weight: PositiveNumber
    step: PositiveNumber | None = None
    first: NonNegativeNumber | None = None
    plus_age: Count | None = None


class CombinedSeries(Cpue):
    q_ratio: Positive


class CombinedCpueSettings(Section):
    """CPUE of two species together, from a shallow zone with one and a mixed zone with both."""

    shallow_species: Name
    deep_species: Name
    q_shallow_zone: Positive
    q_mixed_zone: Positive
    q_deep_species: Positive
    mixed_share: NonNegative
    fleets: dict[Name, CombinedSeries] = Field(min_length=1)


class PenaltySettings(Section):
    """Each sd is that of a normal penalty, x² / 2sd². Those left out do not apply."""

    catch_sd: PositiveNumber = 0.01
    mean_residual_sd: PositiveNumber | None = None
    survey_q_sd: PositiveNumber | None = None
    survey_q_limit: PositiveNumber = 1.0
    mortality_order_sd: PositiveNumber | None = None
    growth_sd_order_sd: PositiveNumber | None = None
    smoothing_weight: Annotated[Number, Field(ge=0)] = 0.0


class Fitting(Section):
    restarts: StrictBool = True  # whether the search also starts beside any collapse that is near
    uncertainty: Literal["normal", "posterior"] = "normal"  # of its intervals and replicates
    chains: Annotated[StrictInt, Field(ge=2)] = 16
    draws: Annotated[StrictInt, Field(ge=4)] = 250  # kept from each chain
    warmup: Annotated[StrictInt, Field(ge=20)] = 300
    seed: NonNegativeInteger = 1


class Original(Section):
    """The assessment that a scenario was imported from. Its figures never enter a fit."""

    program: str
    # By group of components, without the constants that this program leaves out.
    nll: dict[Name, Number] = {}
