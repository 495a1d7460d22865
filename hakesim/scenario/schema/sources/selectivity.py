"""A selectivity in a scenario: its curve, and how sexes, gears and years differ from it."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictBool, StrictInt, model_validator

from hakesim.scenario.schema.parameter import (
    Estimate,
    Name,
    NonNegative,
    NonNegativeNumber,
    Number,
    Parameter,
    Positive,
    Section,
    Span,
    Width,
    either,
)

# The parameters of each form, in the order that its curve takes them.
FORM_PARAMETERS = {
    "double_normal": ("left_sd", "right_sd", "peak"),
    "logistic": ("midpoint", "width"),
    "piecewise_linear": ("knots",),
    "free": ("knots",),
    "flat": (),
    "plateau": ("peak", "top_logit", "log_left_width", "log_right_width"),
    "random_walk": ("terms",),
    "spline": ("terms",),
    "free_logit": ("terms",),
    "gamma": ("peak", "width"),
    "power": ("exponent",),
}
# The parameters that a form may also have, and the key that gives each form's terms.
OPTIONAL_PARAMETERS = {
    "plateau": ("start_logit", "end_logit", "apex"),
    "spline": ("first_slope", "last_slope"),
    "gamma": ("origin",),
    "power": ("origin",),
}
TERMS = {"random_walk": "log_steps", "spline": "log_at_knots", "free_logit": "logit_at_age"}
_SETTINGS = {"limbs": "plateau", "end_follows_apex": "plateau", "knots": "spline"}
# Each adjustment, the key that it changes, and how.
ADJUSTMENTS = {
    "left_sd_factor": ("left_sd", "*"),
    "right_sd_factor": ("right_sd", "*"),
    "peak_shift": ("peak", "+"),
    "length_50_shift": ("length_50", "+"),
    "age_50_shift": ("age_50", "+"),
    "width_factor": ("width", "*"),
    "at_length_factor": ("at_length", "*"),
    "at_age_factor": ("at_age", "*"),
    "log_left_width_shift": ("log_left_width", "+"),
    "log_right_width_shift": ("log_right_width", "+"),
    "end_logit_shift": ("end_logit", "+"),
}
_BY_LENGTH = {"length_50": "midpoint", "at_length": "knots"}
_BY_AGE = {"age_50": "midpoint", "at_age": "knots"}
AtAge = either({list: list[NonNegativeNumber]}, Annotated[dict[int, Positive], Field(min_length=1)])


def parameter_of(key: str) -> str:
    """The parameter of a form that a key gives or adjusts."""
    key = ADJUSTMENTS.get(key, (key,))[0]
    others = {"width_95": "width"} | dict.fromkeys(TERMS.values(), "terms")
    return (_BY_LENGTH | _BY_AGE | others).get(key, key)


class Curve(Section):
    """The parameters of a selectivity curve. In a variant, they replace those of the base curve."""

    left_sd: Positive | None = None
    """`double_normal`: the sd of the rising limb, in cm or years."""
    right_sd: Width | None = None
    """`double_normal`: the sd of the falling limb, in cm or years."""
    peak: Positive | None = None
    """`double_normal`, `plateau` and `gamma`: the length in cm, or age in years, at which the curve
    reaches its top."""
    length_50: Positive | None = None
    """`logistic` by length: the length at 50% selectivity, in cm."""
    age_50: Positive | None = None
    """`logistic` by age: the age at 50% selectivity, in years."""
    width: Positive | None = None
    """`logistic`: the distance over which the odds rise by a factor of e. `gamma`: the spread about
    the peak. In cm or years."""
    width_95: Positive | None = None
    """`logistic`: in place of `width`, the distance from 50% to 95% selectivity, in cm or years."""
    at_length: Annotated[dict[int, Positive], Field(min_length=2)] | None = None
    """`piecewise_linear` by length: the selectivity at each of some lengths, in whole cm."""
    at_age: AtAge | None = None  # type: ignore[valid-type]
    """`piecewise_linear` or `free`: the selectivity at each of some ages. In a free curve, an age
    that is left out has that of the age before, or 0 below the first; or give a list of fixed
    values for all ages. A variant replaces only the ages that it gives."""
    scale: NonNegative | None = None
    """Any form: multiplies the whole curve, after any `normalise`. Default: 1."""
    top_logit: Parameter | None = None
    """`plateau`: the logit of how far its top reaches, from one class beyond the peak towards 99%
    of the last length or age."""
    log_left_width: Parameter | None = None
    """`plateau`: w in the rising limb, `exp(-(x - peak)² / exp(w))`."""
    log_right_width: Parameter | None = None
    """`plateau`: the same as `log_left_width`, for the limb that falls from the end of the top."""
    start_logit: Parameter | None = None
    """`plateau`: the logit of the selectivity at the first of `limbs`. Default: the limb is not
    rescaled."""
    end_logit: Parameter | None = None
    """`plateau`: the logit of the selectivity at the last of `limbs`. Default: the limb is not
    rescaled."""
    apex: NonNegative | None = None
    """`plateau`: the selectivity at its top. Default: 1."""
    log_steps: dict[int, Parameter] | None = None
    """`random_walk`: by age, the change in log selectivity from the age before."""
    logit_at_age: dict[int, Parameter] | None = None
    """`free_logit`: by age, the logit of selectivity. Each holds until the next age given."""
    log_at_knots: dict[int, Parameter] | None = None
    """`spline`: the log selectivity at each of the `knots`, which are numbered from 1."""
    first_slope: Parameter | None = None
    """`spline`: the slope of log selectivity at the first knot, per cm or year. Default: no
    curvature there."""
    last_slope: Parameter | None = None
    """`spline`: the slope of log selectivity at the last knot, per cm or year. Default: no
    curvature there."""
    exponent: Positive | None = None
    """`power`: selectivity is size to the power of minus this."""
    origin: Parameter | None = None
    """`gamma` and `power`: the length or age from which size is counted. Selectivity is 0 up to it.
    Default: 0."""

    def stated(self) -> list[str]:
        """The curve parameters and adjustments that this table gives."""
        keys = (*Curve.model_fields, *ADJUSTMENTS)
        return [key for key in keys if getattr(self, key, None) is not None]

    @model_validator(mode="after")
    def _has_one_width(self) -> Self:
        if self.width and self.width_95:
            raise ValueError("give 'width' or 'width_95', not both.")
        return self


class Variant(Curve):
    """How one sex or gear differs from the base curve. Shifts and factors apply after
    replacements."""

    left_sd_factor: Positive | None = None
    """Multiplies `left_sd`."""
    right_sd_factor: Positive | None = None
    """Multiplies `right_sd`."""
    peak_shift: Parameter | None = None
    """Added to `peak`, in cm or years."""
    length_50_shift: Parameter | None = None
    """Added to `length_50`, in cm."""
    age_50_shift: Parameter | None = None
    """Added to `age_50`, in years."""
    width_factor: Positive | None = None
    """Multiplies the width."""
    at_length_factor: dict[int, Positive] | None = None
    """By length: multiplies that entry of `at_length`."""
    at_age_factor: dict[int, Positive] | None = None
    """By age: multiplies that entry of `at_age`."""
    log_left_width_shift: Parameter | None = None
    """Added to `log_left_width`."""
    log_right_width_shift: Parameter | None = None
    """Added to `log_right_width`."""
    end_logit_shift: Parameter | None = None
    """Added to `end_logit`."""


class Dogleg(Section):
    """A factor on one sex's selectivity, whose log is linear between three sizes.

    Both sexes are then scaled so that the highest selectivity is 1.
    """

    sex: Name
    """The sex whose selectivity is multiplied."""
    sizes: tuple[Number, Number, Number]
    """Three rising lengths in cm, or ages in years."""
    first: Parameter
    """The log of the factor at the first size."""
    middle: Parameter
    """The log of the factor at the second size."""
    last: Parameter
    """The log of the factor at the third size."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if not self.sizes[0] < self.sizes[1] < self.sizes[2]:
            raise ValueError("'sizes' must rise.")
        return self


class YearlyChange(Section):
    """Yearly log-normal factors on some parameters of a selectivity curve."""

    sd: Positive
    """The log-scale sd of a yearly factor or step. Estimating it needs `integrate`."""
    of: list[str] = []
    """The parameters that change, such as "age_50", "at_age.2", or "at_age" for all ages.
    Deviations need it. Default for a walk: those that the period states."""
    estimate: Estimate = True
    """Whether the factors are estimated. The name of a data table means: if it is present."""
    integrate: StrictBool = False
    """Whether the factors are random effects, integrated out by Laplace's method."""


class Period(Variant):
    """Years with a curve of their own, a linear change, or the mean curve of other years."""

    first_year: StrictInt | None = None
    """The period's first year. Default: the model's."""
    last_year: StrictInt | None = None
    """The period's last year. Default: the model's."""
    linear_change: StrictBool = False
    """Whether the curve changes linearly between those of the years on each side of the period."""
    average_of: Span | None = None
    """The first and last year whose mean curve holds in the period."""
    random_walk: YearlyChange | None = None
    """A random walk in the logs of parameters, from the period's second year. Projections keep its
    last level."""
    deviations: YearlyChange | None = None
    """Independent yearly factors on parameters. Projections have none."""

    def changes(self) -> dict[str, YearlyChange]:
        """Its random walk or its deviations, by key."""
        return {key: each for key in ("random_walk", "deviations") if (each := getattr(self, key))}

    def walking(self) -> list[str]:
        """The period's own parameters, which a random walk moves unless it names others."""
        keys = ("left_sd", "right_sd", "peak", "length_50", "age_50", "width", "width_95")
        walks = self.random_walk and not self.random_walk.of
        return [key for key in keys if walks and getattr(self, key)]

    def walk_parameters(self, years: range) -> dict[str, Positive]:
        """Their values after the first year, named `parameter.year`."""
        estimate = self.random_walk.estimate if self.random_walk else False
        return {
            f"{key}.{year}": Positive(value=getattr(self, key).value, estimate=estimate)
            for key in self.walking()
            for year in self.within(years)[1:]
        }

    def within(self, years: range) -> range:
        """The period's years. An end that is not given is the model's."""
        first = years[0] if self.first_year is None else self.first_year
        return range(first, (years[-1] if self.last_year is None else self.last_year) + 1)

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        has_curve = bool(self.stated() or self.changes())
        if sum([has_curve, self.linear_change, bool(self.average_of)]) != 1:
            raise ValueError(
                "give exactly one of: curve parameters, 'linear_change', 'average_of'. "
                "List an inherited one under 'remove'."
            )
        if len(self.changes()) > 1:
            raise ValueError("give 'random_walk' or 'deviations', not both.")
        starts = [getattr(self, key).value for key in self.walking()]
        if self.random_walk and not self.random_walk.of and (not starts or None in starts):
            raise ValueError(
                "a random walk needs a value for each parameter that is to walk, or their "
                "names in 'of'."
            )
        if self.deviations and not self.deviations.of:
            raise ValueError("deviations need 'of', the names of the parameters that deviate.")
        return self


class Selectivity(Curve):
    """The relative chance that a fish of each length or age is caught."""

    form: Literal[
        "double_normal",
        "logistic",
        "piecewise_linear",
        "free",
        "flat",
        "plateau",
        "random_walk",
        "spline",
        "free_logit",
        "gamma",
        "power",
    ]
    """The shape of the curve. Each parameter says which forms take it. `plateau` is Stock
    Synthesis's six-parameter double normal."""
    by: Literal["length", "age"] | None = None
    """Whether the curve is over length or age. Default: length, unless its form or its keys imply
    age."""
    normalise: StrictBool = False
    """Whether the curve is divided by its highest value."""
    within: tuple[Number, Number] | None = None
    """The first and last length in cm, or age in years, for which the curve holds. Default: all."""
    outside: NonNegativeNumber = 0.0
    """The selectivity of the lengths or ages that are not `within`."""
    limbs: tuple[Number, Number] | None = None
    """`plateau`: the lengths or ages at which its limbs start and end. Default: the model's first
    and last class."""
    end_follows_apex: StrictBool = True
    """`plateau`: whether the selectivity that `end_logit` gives is multiplied by `apex`."""
    knots: Annotated[list[Number], Field(min_length=3)] | None = None
    """`spline`: the lengths in cm, or ages in years, of its knots."""
    dogleg: Dogleg | None = None
    """A factor on one sex's selectivity that changes with size, as in Stock Synthesis."""
    sexes: dict[Name, Variant] = {}
    """By sex: how its curve differs from this one."""
    periods: dict[Name, Period] = {}
    """Named runs of years in which the curve differs. All other years have this one."""

    @property
    def is_by_age(self) -> bool:
        if self.form == "flat":
            return self.by != "length"
        implied = self.form in ("free", "random_walk", "free_logit")
        return implied or bool(_BY_AGE.keys() & self.stated()) or self.by == "age"

    def variants(self) -> dict[str, Variant]:
        """Every variant, by its key below this table."""
        groups = ("sexes", "periods", "gears")
        return {f"{g}.{name}": v for g in groups for name, v in getattr(self, g, {}).items()}

    @model_validator(mode="after")
    def _suits_the_form(self) -> Self:
        needed, size = FORM_PARAMETERS[self.form], "age" if self.is_by_age else "length"
        own, other = (_BY_AGE, _BY_LENGTH) if self.is_by_age else (_BY_LENGTH, _BY_AGE)
        keys = {name: key for key, name in own.items()} | {"terms": TERMS.get(self.form, "")}
        given = set(map(parameter_of, self.stated()))
        if self.by and self.by != size:
            raise ValueError(f"this curve is by {size}. Remove 'by', or change the curve.")
        if missing := [keys.get(name, name) for name in needed if name not in given]:
            raise ValueError(f"a {self.form} curve by {size} needs {', '.join(missing)}.")
        curves: list[Curve] = [self, *self.variants().values()]
        changing = [n for p in self.periods.values() for c in p.changes().values() for n in c.of]
        for key in [*(k for c in curves for k in c.stated()), *(n.split(".")[0] for n in changing)]:
            is_foreign = ADJUSTMENTS.get(key, (key,))[0] in other or key in ("midpoint", "knots")
            is_foreign |= key == "terms" or (key in TERMS.values() and key != keys["terms"])
            allowed = *needed, *OPTIONAL_PARAMETERS.get(self.form, ()), "scale"
            if is_foreign or parameter_of(key) not in allowed:
                raise ValueError(
                    f"'{key}' is not part of a {self.form} curve by {size}. Remove it."
                )
        for name, _, at in (each.partition(".") for each in changing):
            if parameter_of(name) in ("terms", *(p for p in given if "log" in p or "slope" in p)):
                raise ValueError(f"'{name}' has a sign. Give it 'deviations' of its own instead.")
            if parameter_of(name) not in (*given, "scale"):
                raise ValueError(f"'{name}' is not stated, so it cannot change. Add it.")
            if at and parameter_of(name) != "knots":
                raise ValueError(f"'{name}' is one parameter. Leave out the '.{at}' in 'of'.")
        if self.form == "piecewise_linear" and self.at_age is not None:
            lists = [curve for curve in curves if isinstance(curve.at_age, list)]
            if lists or len(self.at_age) < 2:
                raise ValueError("give two or more ages in 'at_age'. A list needs form = \"free\".")
        return self

    @model_validator(mode="after")
    def _has_usable_settings(self) -> Self:
        for key in (k for k, form in _SETTINGS.items() if form != self.form):
            if key in self.model_fields_set:
                raise ValueError(f"'{key}' is not part of a {self.form} curve. Remove it.")
        for key in ("within", "limbs", "knots"):
            sizes = list(getattr(self, key) or ())
            if sizes != sorted(sizes) or (key != "within" and len(set(sizes)) < len(sizes)):
                raise ValueError(f"'{key}' must rise.")
        numbers = set(range(1, len(self.knots or ()) + 1))
        if self.form == "spline" and (not numbers or set(self.log_at_knots or ()) != numbers):
            raise ValueError("a spline needs 'knots', and 'log_at_knots' for each, from 1 up.")
        for name, variant in self.variants().items():
            for key in variant.stated():
                base = getattr(self, ADJUSTMENTS.get(key, (key,))[0])
                is_optional = parameter_of(key) in OPTIONAL_PARAMETERS.get(self.form, ())
                if is_optional and key != "apex" and base is None:
                    raise ValueError(f"{name}.{key}: the curve itself has none. Add it there.")
                if key in TERMS.values() and set(getattr(variant, key)) - set(base):
                    raise ValueError(f"{name}.{key}: has entries that the curve itself lacks.")
        return self

    @model_validator(mode="after")
    def _has_variants_that_agree(self) -> Self:
        groups = {"a sex": self.sexes, "a gear": getattr(self, "gears", {}), "": self.periods}
        for key, variant in self.variants().items():
            for what, group in groups.items():
                if any(variant is each for each in group.values()):
                    break
                replaced = _replaced(*group.values()) & _replaced(variant)
                if replaced:
                    raise ValueError(
                        f"{key} and {what} both replace {', '.join(sorted(replaced))}. "
                        "Make one of them a shift or a factor."
                    )
        curves: list[Curve] = [self, *self.variants().values()]
        knots = [set(curve.at_length) for curve in curves if curve.at_length]
        for key, variant in self.variants().items():
            if any(set(variant.at_length_factor or ()) - own for own in knots):
                raise ValueError(
                    f"{key}.at_length_factor names a length that is not in 'at_length'."
                )
        return self


def _replaced(*variants: Variant) -> set[str]:
    keys = {key for variant in variants for key in variant.stated()} - ADJUSTMENTS.keys()
    return {key.removesuffix("_95") for key in keys}


class SurveySelectivity(Selectivity):
    """A survey's selectivity, which may differ between its gears."""

    gears: dict[Name, Variant] = {}
    """By gear: how its curve differs from that of `data.reference_gear`."""
