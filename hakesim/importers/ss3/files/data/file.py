"""The whole data file. Rows are kept as written, with those that SS3 would leave out."""

from dataclasses import dataclass
from math import isnan

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data import compositions, others
from hakesim.importers.ss3.files.data.compositions import AgeingError, Compositions, SizesAtAge
from hakesim.importers.ss3.files.data.frame import Frame, read_frame
from hakesim.importers.ss3.files.settings import Setting, number, whole
from hakesim.importers.ss3.files.tokens import END_OF_TABLE, Tokens

EQUILIBRIUM_YEAR = -999


@dataclass(frozen=True)
class Measure:
    """The units and error distribution of a fleet's index or discards, in SS3's codes."""

    units: Setting
    error: Setting


@dataclass(frozen=True)
class Data(Frame):
    catches: pd.DataFrame  # year, season, fleet, catch, se, line
    index_measures: dict[int, Measure]
    indices: pd.DataFrame  # year, month, fleet, value, se, line
    discard_measures: dict[int, Measure]
    discards: pd.DataFrame  # year, month, fleet, value, se, line
    mean_size_freedom: Setting | None  # degrees of freedom
    mean_sizes: pd.DataFrame  # year, month, fleet, partition, kind (1 length, 2 weight), value, cv
    population_bin_method: Setting
    population_bins: np.ndarray  # lower edges
    lengths: Compositions | None
    ageing_errors: tuple[AgeingError, ...]
    length_range_method: Setting | None  # 1 population bins, 2 data bins, 3 lengths
    ages: Compositions | None  # with the columns ageing_error, length_low and length_high
    sizes_at_age: SizesAtAge | None
    environment: pd.DataFrame  # year, variable, value, line
    tag_groups: int
    composition_errors: dict[int, int]  # the distribution that each numbered parameter serves


def read_data(tokens: Tokens) -> Data:
    frame = read_frame(tokens)
    catches = _catches(tokens, frame)
    index_measures, indices = _indices(tokens, frame)
    discard_measures, discards = _discards(tokens, frame)
    freedom, mean_sizes = _mean_sizes(tokens, frame)
    bin_method, population_bins, lengths = compositions.read_lengths(tokens, frame)
    ageing_errors, range_method, ages = compositions.read_ages(tokens, frame)
    age_bins = len(ages.bins) if ages else 0
    sizes_at_age = compositions.read_sizes_at_age(tokens, frame, age_bins, len(ageing_errors))
    environment = _environment(tokens)
    errors = [
        (int(each.error), int(each.parameter))
        for kind in (lengths, ages)
        for each in (kind.treatments.values() if kind else ())
    ] + others.pass_size_compositions(tokens, frame)
    tag_groups = others.pass_tags(tokens)
    others.pass_morph_compositions(tokens)
    tokens.one(whole("the switch for selectivity priors", 0, 1), "sel\\w*.priors")
    tokens.close()
    first_use = {index: error for error, index in reversed(errors)}
    return Data(
        **vars(frame),
        catches=catches,
        index_measures=index_measures,
        indices=indices,
        discard_measures=discard_measures,
        discards=discards,
        mean_size_freedom=freedom,
        mean_sizes=mean_sizes,
        population_bin_method=bin_method,
        population_bins=population_bins,
        lengths=lengths,
        ageing_errors=ageing_errors,
        length_range_method=range_method,
        ages=ages,
        sizes_at_age=sizes_at_age,
        environment=environment,
        tag_groups=tag_groups,
        composition_errors={
            n: first_use.get(n, 1) for n in range(1, max(first_use, default=0) + 1)
        },
    )


def _catches(tokens: Tokens, frame: Frame) -> pd.DataFrame:
    columns = {
        "year": frame.sample_columns()["year"],
        "season": whole("the season", -52, 52),
        "fleet": whole("the fleet", 1, len(frame.fleets)),
        "catch": number("the catch"),
        "se": number("the standard error"),
    }

    def ignored(year: float) -> bool:
        return year != EQUILIBRIUM_YEAR and not frame.start_year <= year <= frame.end_year

    return tokens.table("catches", columns, ignored=ignored)[0]


def _observations(tokens: Tokens, frame: Frame, what: str, rows: int | None = None) -> pd.DataFrame:
    columns = frame.sample_columns()
    columns |= {"value": number("the observation"), "se": number("the standard error", 0)}
    return tokens.table(what, columns, rows=rows, ignored=frame.is_before_start)[0]


def _indices(tokens: Tokens, frame: Frame) -> tuple[dict[int, Measure], pd.DataFrame]:
    measures = {}
    rules = [
        whole("the fleet", -len(frame.fleets), 999),  # SS3 goes by the order of the rows
        whole("the units", 0, 99),
        whole("the error distribution", -2),
        whole("the switch for standard errors", 0, 9),
    ]
    for index, fleet in frame.fleets.items():
        _, units, error, _ = tokens.row(f"the index settings of {fleet.name}", rules)
        measures[index] = Measure(units, error)
    return measures, _observations(tokens, frame, "indices")


def _discards(tokens: Tokens, frame: Frame) -> tuple[dict[int, Measure], pd.DataFrame]:
    fleets, measures = len(frame.fleets), {}
    count = tokens.one(whole("the number of fleets with discards", 0, fleets), "discard")
    rules = [whole("the fleet", 1, fleets), whole("the units", 1, 3), whole("the error", -3)]
    for _ in range(int(count)):
        fleet, units, error = tokens.row("the discard settings of a fleet", rules)
        measures[int(fleet)] = Measure(units, error)
    return measures, _observations(tokens, frame, "discards", None if count else 0)


def _mean_sizes(tokens: Tokens, frame: Frame) -> tuple[Setting | None, pd.DataFrame]:
    use = tokens.one(whole("the switch for mean body size", 0, 1), "use.meanbody")
    freedom = tokens.one(number("the degrees of freedom of mean size", 0), "DF") if use else None
    columns = frame.sample_columns() | {
        "partition": whole("the partition", -2, 2),
        "kind": whole("the type", 1, 2),
        "value": number("the mean size"),
        "cv": number("the coefficient of variation"),
    }
    # Before 3.30.12 there was no type, and a negative partition marked a length.
    closing = 0
    while use and tokens.peek(closing) != END_OF_TABLE and not isnan(tokens.peek(closing)):
        closing += 1
    is_old = use and tokens.line_width() == tokens.line_width(closing) == 6
    if is_old:
        del columns["kind"]
    rows, _ = tokens.table(
        "mean body sizes", columns, rows=None if use else 0, ignored=frame.is_before_start
    )
    if is_old:
        rows.insert(4, "kind", np.where(rows["partition"] < 0, 1, 2))
        rows["partition"] = rows["partition"].abs()
    return freedom, rows


def _environment(tokens: Tokens) -> pd.DataFrame:
    count = tokens.one(whole("the number of environmental variables", 0, 99), "environ")
    columns = {
        "year": whole("the year"),
        "variable": whole("the variable", 0, 99),
        "value": number("the value"),
    }
    return tokens.table("environmental data", columns, rows=None if count else 0)[0]
