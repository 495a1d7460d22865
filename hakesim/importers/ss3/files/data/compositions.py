"""Length bins, length and age compositions, ageing error and mean size at age."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import pandas as pd

from hakesim import limits
from hakesim.importers.ss3.files.data.frame import Frame
from hakesim.importers.ss3.files.settings import Place, Rule, Setting, number, whole
from hakesim.importers.ss3.files.tokens import END_OF_TABLE, Tokens

PARTITIONS = (0, 1, 2)  # the whole catch, discarded, retained
TWEEDIE = 3  # an error distribution
_TREATMENT = [
    number("the tail compression"),
    number("the constant added"),
    whole("the last bin with sexes combined"),
    whole("the number of bins compressed"),
    whole("the error distribution", 0, 3),
    whole("the number of its parameter", 0, 3 * limits.SOURCES),
    number("the least sample size"),
]
_LEAST_SAMPLE = 0.001


@dataclass(frozen=True)
class Treatment:
    """How one fleet's compositions are prepared and fitted."""

    tail_compression: Setting
    added_constant: Setting
    combine_sexes_through: Setting  # a bin's number
    compress_bins: Setting
    error: Setting  # 0 multinomial, 1 Dirichlet (theta n), 2 Dirichlet (beta), 3 Tweedie
    parameter: Setting  # its key in `Control.dirichlet`
    min_sample_size: Setting


@dataclass(frozen=True)
class Compositions:
    bins: np.ndarray  # lower edges
    treatments: dict[tuple[int, int], Treatment]  # by fleet and partition
    rows: pd.DataFrame  # year, month, fleet, sex, partition, ..., sample_size, line
    counts: np.ndarray  # (row, sex, bin)


@dataclass(frozen=True)
class AgeingError:
    mean: np.ndarray  # by true age; -1 or less stands for the age + 0.5
    sd: np.ndarray
    place: Place

    @property
    def from_parameters(self) -> bool:
        return bool(self.sd[0] < 0)


@dataclass(frozen=True)
class SizesAtAge:
    rows: pd.DataFrame  # an `ageing_error` below 0 marks mean weights
    means: np.ndarray  # (row, sex, age bin)
    sample_sizes: np.ndarray


def read_lengths(tokens: Tokens, frame: Frame) -> tuple[Setting, np.ndarray, Compositions | None]:
    """The method of the population's bins, their lower edges, and the compositions."""
    method = tokens.one(whole("the method of population length bins", 1, 3), "bin.method")
    edges = np.empty(0)
    if method == 2:
        width = tokens.one(number("the width of population length bins", 1e-6), "binwidth")
        first = tokens.one(number("the first population length bin", 0), "minimum.size")
        largest = first + width * limits.LENGTHS
        last = tokens.one(number("the last population length bin", first + width, largest), "max")
        edges = first + width * np.arange(int((last - first) / width + 1))
    elif method == 3:
        count = tokens.one(whole("the number of population length bins", 2, limits.LENGTHS))
        edges = _edges(tokens, "the population length bins", int(count))
    lengths = None
    if use := tokens.one(whole("the option for length compositions", 0, 2), "use.len"):
        treatments = (_listed if use == 2 else _by_fleet)(tokens, frame, "length")
        count = tokens.one(whole("the number of length bins", 1, limits.LENGTHS), "N.?l\\w*bins")
        bins = _edges(tokens, "the length bins", int(count))
        lengths = _samples(tokens, frame, "length compositions", {}, bins, treatments)
        edges = bins.copy() if method == 1 else edges
    edges[:1] = np.where(edges[:1] == 0, 0.001, edges[:1])  # as SS3 does, to take its log
    return method, edges, lengths


def read_ages(
    tokens: Tokens, frame: Frame
) -> tuple[tuple[AgeingError, ...], Setting | None, Compositions | None]:
    """The ageing errors, the meaning of `length_low` and `length_high`, and the compositions."""
    count = tokens.one(whole("the number of age bins", 0, limits.AGES), "N.?age.?bins")
    if not count:
        return (), None, None
    bins, errors = _edges(tokens, "the age bins", int(count)), []
    definitions = tokens.one(whole("the number of ageing errors", 0, 1000), "age.?err")
    for n in range(1, int(definitions) + 1):
        mean = tokens.vector(number(f"the means of ageing error {n}"), int(frame.max_age) + 1)
        sd = tokens.vector(number(f"the deviations of ageing error {n}"), len(mean))
        errors.append(AgeingError(np.array(mean), np.array(sd), mean[0].place))
    treatments = _by_fleet(tokens, frame, "age")
    method = tokens.one(whole("the method of length ranges in age data", 1, 3), "Lbin.method")
    columns = {
        "ageing_error": Rule("the ageing error", ((1, definitions), (-definitions, -1)), True),
        "length_low": number("the first length bin"),
        "length_high": number("the last length bin"),
    }
    ages = _samples(tokens, frame, "age compositions", columns, bins, treatments)
    return tuple(errors), method, ages


def read_sizes_at_age(tokens: Tokens, frame: Frame, bins: int, errors: int) -> SizesAtAge | None:
    if not tokens.one(whole("the switch for mean size at age", 0, 1), "MeanSize.at"):
        return None
    columns = _head(frame) | {
        "ageing_error": whole("the ageing error", -errors, errors),
        "unused": number("a placeholder"),
    }
    rows, values = tokens.table(
        "mean sizes at age", columns, 2 * frame.sexes * bins, ignored=frame.is_before_start
    )
    values = values.reshape(len(rows), 2, frame.sexes, bins)
    return SizesAtAge(rows, values[:, 0], values[:, 1])


def _head(frame: Frame) -> dict[str, Rule]:
    codes = {"sex": whole("the sex", 0, 3), "partition": whole("the partition", 0, 2)}
    return frame.sample_columns() | codes


def _samples(
    tokens: Tokens,
    frame: Frame,
    what: str,
    columns: dict[str, Rule],
    bins: np.ndarray,
    treatments: dict[tuple[int, int], Treatment],
) -> Compositions:
    columns = _head(frame) | columns | {"sample_size": number("the sample size", 0)}
    width = frame.sexes * len(bins)
    rows, counts = tokens.table(what, columns, width, ignored=frame.is_before_start)
    return Compositions(bins, treatments, rows, counts.reshape(len(rows), frame.sexes, len(bins)))


def _edges(tokens: Tokens, what: str, count: int) -> np.ndarray:
    edges = tokens.vector(number(what, 0), count)
    for lower, upper in pairwise(edges):
        if upper <= lower:
            tokens.fail(upper.place, f"expected {what} to rise, but {upper:g} follows {lower:g}")
    return np.array(edges)


def _treatment(*values: Setting) -> Treatment:
    *others, least = values
    return Treatment(*[*others, least.becomes(max(least, _LEAST_SAMPLE))])


def _by_fleet(tokens: Tokens, frame: Frame, kind: str) -> dict[tuple[int, int], Treatment]:
    treatments: dict[tuple[int, int], Treatment] = {}
    for index, fleet in frame.fleets.items():
        row = tokens.row(f"the treatment of {kind} compositions of {fleet.name}", _TREATMENT)
        treatments |= dict.fromkeys(product([index], PARTITIONS), _treatment(*row))
    return treatments


def _listed(tokens: Tokens, frame: Frame, kind: str) -> dict[tuple[int, int], Treatment]:
    """A negative fleet stands for every partition of that fleet and those after it."""
    what, count = f"a treatment of {kind} compositions", len(frame.fleets)
    rules = [frame.sample_columns()["fleet"], whole("the partition", 0, 2), *_TREATMENT]
    treatments: dict[tuple[int, int], Treatment] = {}
    while tokens.peek() != END_OF_TABLE:
        fleet, partition, *row = tokens.row(what, rules)
        keys = product(range(-int(fleet), count + 1), PARTITIONS)
        listed = list(keys) if fleet < 0 else [(int(fleet), int(partition))]
        treatments |= dict.fromkeys(listed, _treatment(*row))
    closing = tokens.vector(number("the closing row of treatments"), len(rules))[0]
    unset = _treatment(*[closing.becomes(0)] * len(_TREATMENT))
    return {key: treatments.get(key, unset) for key in product(frame.fleets, PARTITIONS)}
