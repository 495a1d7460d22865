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
    """How one source's compositions are fitted. What it leaves out, it takes from the table
    above."""

    likelihood: Likelihood | None = None
    """The likelihood of the proportions. `sqrt` is normal on their square roots, and `punt_kennedy`
    an adjusted log-normal."""
    weight: PositiveNumber | None = None
    """Multiplies the negative log-likelihood. Default: 1."""
    reweight: Literal["none", "francis"] | None = None
    """`francis` refits until each series' weight is within 1% of that by Francis's method TA1.8. It
    needs the multinomial. Default: `none`."""
    minus: NonNegativeNumber | None = None
    """The class, in cm or years, that also takes all the fish below it."""
    plus: PositiveNumber | None = None
    """The class, in cm or years, that also takes all the fish above it."""
    juvenile_below: NonNegativeNumber | None = None
    """The sexes are pooled in the classes that start below this length in cm, or age in years."""
    theta: Positive | None = None
    """θ of the Dirichlet-multinomial, whose concentration is θ times the sample size."""
    reader: Name | None = None
    """For ages: the reader whose ageing error applies to samples that name none."""
    saturating: StrictBool | None = None
    """Whether `theta` is the Dirichlet's whole concentration, whatever the sample size. Default:
    false."""
    sample_size_factor: PositiveNumber | None = None
    """Multiplies each sample size. Default: 1."""
    least_sample_size: PositiveNumber | None = None
    """Smaller sample sizes are raised to this, after `sample_size_factor`."""
    added_constant: NonNegativeNumber | None = None
    """Added to every observed and predicted proportion, which are then scaled to 1 again. It is for
    the two multinomials."""
    tail_share: Annotated[Number, Field(ge=0, lt=0.5)] | None = None
    """In each sample and sex, an end that holds no more than this share of the fish joins the next
    class."""
    tail_classes: Count | None = None
    """In each sample and sex, this many last classes join the one before them."""


class CompositionSettings(CompositionOptions):
    """How length or age compositions are fitted, and in which classes."""

    likelihood: Likelihood
    """The likelihood of the proportions. `sqrt` is normal on their square roots, and `punt_kennedy`
    an adjusted log-normal."""
    step: PositiveNumber | None = None
    """The width of the classes, in cm or years. Default: the model's own."""
    first: NonNegativeNumber | None = None
    """The first class, as the lowest of the model's lengths or ages in it. Default: the model's
    first."""
    edges: Annotated[list[NonNegativeNumber], Field(min_length=2)] | None = None
    """In place of `first` and `step`: where each class starts, in cm or years."""
    sources: dict[Name, CompositionOptions] = {}
    """By fleet, survey, index or sampler: the settings in which it differs from these."""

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
    """A reader's ageing error: ages are read with a normal error, and rounded to whole years."""

    cv: NonNegativeNumber | None = None
    """The sd of the age read, as a share of the true age. Give this or `sd`."""
    sd: list[NonNegativeNumber] | None = None
    """The sd of the age read, in years, for each of the model's ages."""
    mean: list[Number] | None = None
    """The mean age read, in years, for each of the model's ages. Default: the true age."""

    @model_validator(mode="after")
    def _has_one_spread(self) -> Self:
        if (self.cv is None) == (self.sd is None):
            raise ValueError("give either 'cv' or 'sd'.")
        return self


class KeySettings(Section):
    """How age-length keys are fitted, and in which classes."""

    weight: PositiveNumber
    """Multiplies the negative log-likelihood."""
    step: PositiveNumber | None = None
    """The width of the length classes, in cm. Default: the model's own."""
    first: NonNegativeNumber | None = None
    """The first class, as the lowest of the model's lengths in it. Default: the model's first."""
    plus_age: Count | None = None
    """Older fish are counted with this age. Default: `model.max_age`."""


class CombinedSeries(Cpue):
    """One fleet's CPUE of the two species together."""

    q_ratio: Positive
    """Multiplies the catchabilities of both zones for this fleet."""


class CombinedCpueSettings(Section):
    """CPUE of two species together, from a shallow zone with one and a mixed zone with both.

    The data determine only two combinations of the four parameters, so fix two of them.
    """

    shallow_species: Name
    """The species that lives in both zones."""
    deep_species: Name
    """The species that lives only in the mixed zone."""
    q_shallow_zone: Positive
    """The catchability of the shallow species in the shallow zone."""
    q_mixed_zone: Positive
    """The catchability of the shallow species in the mixed zone."""
    q_deep_species: Positive
    """The catchability of the deep species."""
    mixed_share: NonNegative
    """The share of the shallow species that is in the mixed zone (γ)."""
    fleets: dict[Name, CombinedSeries] = Field(min_length=1)
    """Each fleet that has such a series."""


class PenaltySettings(Section):
    """Normal penalties, each `x² / 2sd²`. One that has no sd does not apply."""

    catch_sd: PositiveNumber = 0.01
    """The sd of the log ratio of the catch taken to the catch recorded, which differ only at the
    fishing limit."""
    mean_residual_sd: PositiveNumber | None = None
    """The sd of each species' mean recruitment residual about zero."""
    survey_q_sd: PositiveNumber | None = None
    """The sd of the amount by which a survey's catchability exceeds `survey_q_limit`. It has no
    effect on `[indices]`."""
    survey_q_limit: PositiveNumber = 1.0
    """The survey catchability above which `survey_q_sd` applies."""
    mortality_order_sd: PositiveNumber | None = None
    """The sd of the amount by which natural mortality's `old` exceeds its `young`, per year."""
    growth_sd_order_sd: PositiveNumber | None = None
    """The sd of the amount by which growth's `sd_young` exceeds its `sd_old`, in cm."""
    smoothing_weight: NonNegativeNumber = 0.0
    """Multiplies the sum of the squared second differences of each piecewise-linear selectivity."""


class Fitting(Section):
    """How the best fit and its uncertainty are found."""

    restarts: StrictBool = True
    """Whether the search also starts beside any stock collapse that is near, where there may be
    narrow optima. Each restart costs about as much as a fit."""
    uncertainty: Literal["normal", "posterior"] = "normal"
    """Where intervals and replicates come from: a `normal` approximation at the best fit, or the
    `posterior`, by Markov chain Monte Carlo (MCMC)."""
    chains: Annotated[StrictInt, Field(ge=2)] = 16
    """The number of MCMC chains. They run in groups of eight, each group on one core."""
    draws: Annotated[StrictInt, Field(ge=4)] = 250
    """The number of draws kept from each chain."""
    warmup: Annotated[StrictInt, Field(ge=20)] = 300
    """The number of trajectories of tuning before the draws."""
    seed: NonNegativeInteger = 1
    """The seed of the draws."""


class Original(Section):
    """The assessment that a scenario was imported from. Its figures are shown, and never fitted."""

    program: str
    """The name of the program that made it."""
    nll: dict[Name, Number] = {}
    """Its negative log-likelihood by group of components, without the constants that hakesim leaves
    out."""
