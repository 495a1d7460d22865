"""Length and age compositions, ageing error, and mean length at age."""

from typing import Any

import numpy as np
import pandas as pd

from hakesim.importers.ss3.files.data.compositions import TWEEDIE, Compositions
from hakesim.importers.ss3.scenario.draft import Draft
from hakesim.importers.ss3.scenario.observations import Observations
from hakesim.importers.ss3.scenario.parameters import Parameters
from hakesim.scenario.tables.samples import ONLY

_TOGETHER, _FEMALES, _MALES, _BOTH = range(4)
_POPULATION_BINS, _DATA_BINS = 1, 2  # what a range of lengths counts in, if not cm


def add_compositions(draft: Draft, lines: Parameters, observed: Observations) -> None:
    for kind, given in (("lengths", draft.data.lengths), ("ages", draft.data.ages)):
        if given and (rows := observed.fitted.get(kind)) is not None:
            _require_usable_bins(draft, kind, given.bins, rows)
            labels = observed.labels(rows)
            if kind == "ages":
                labels = labels.assign(**_length_ranges(draft, rows))
            labels["sample_number"] = labels.groupby(list(labels), dropna=False).cumcount() + 1
            labels["sample_number"] = labels.sample_number.astype(str) * int(
                labels.sample_number.max() > 1
            )
            labels = labels.assign(reader=_readers(draft, rows)) if kind == "ages" else labels
            draft.put(kind, {"likelihood": "multinomial", "edges": given.bins.tolist()})
            for number, own in rows.groupby("fleet"):
                options = _options(draft, lines, kind, given, own)
                draft.put(f"{kind}.sources.{draft.names[number]}", options)
            draft.add_table(kind, _long(draft, kind, given, rows, labels))
    if (rows := observed.fitted.get("length_at_age")) is not None:
        _add_lengths_at_age(draft, rows, observed.labels(rows))


def _require_usable_bins(draft: Draft, kind: str, bins: np.ndarray, rows: pd.DataFrame) -> None:
    place = draft.data.place(rows.line.iloc[0])
    if kind == "ages" and ((bins % 1).any() or bins[-1] > draft.data.max_age or len(bins) < 2):
        draft.refuse("age bins that are not two or more whole ages within the model's", place)
    if kind == "lengths":
        edges = draft.edges[:-1]
        is_aligned = np.isclose(edges, bins[0], atol=0.0011).any()
        if not is_aligned or bins[-1] > edges[-1] + 1e-9 or len(bins) < 2:
            draft.refuse(
                "length bins that do not start at a population bin's edge, or go beyond them", place
            )


def _options(
    draft: Draft, lines: Parameters, kind: str, given: Compositions, rows: pd.DataFrame
) -> dict[str, Any]:
    number = int(rows.fleet.iloc[0])
    first, *others = (given.treatments[number, int(part)] for part in rows.partition.unique())
    if any(other != first for other in others):
        draft.refuse("compositions treated differently by partition", first.error)
    factor = max(draft.adjustment(kind, number, 1.0), 1e-12)
    sexes_from = np.append(given.bins, 2 * given.bins[-1])[
        np.clip(int(first.combine_sexes_through), 0, len(given.bins))
    ]
    is_binding = (factor * rows.sample_size < first.min_sample_size).any()
    options = {
        "weight": (rows.weight.iloc[0], rows.weight.iloc[0] != 1),
        "sample_size_factor": (factor, factor != 1),
        "least_sample_size": (first.min_sample_size, is_binding),
        "added_constant": (first.added_constant, first.added_constant),
        "tail_share": (first.tail_compression, first.tail_compression >= 0),
        "tail_classes": (int(first.compress_bins), first.compress_bins > 0),
        "juvenile_below": (sexes_from, first.combine_sexes_through > 0 and len(draft.sexes) == 2),
        "likelihood": ("dirichlet_multinomial", first.error),
        "saturating": (True, first.error == 2),
    }
    table: dict[str, Any] = {key: value for key, (value, applies) in options.items() if applies}
    if first.added_constant < 0 or first.tail_compression >= 0.5:
        draft.refuse("a negative added constant, or tails of half the sample", first.added_constant)
    if first.error == TWEEDIE or (
        first.error and int(first.parameter) not in draft.control.dirichlet
    ):
        draft.refuse(
            f"composition error {first.error:g} with parameter {first.parameter:g}", first.error
        )
    elif first.error:
        table["theta"] = f"exp({lines.term(draft.control.dirichlet[int(first.parameter)])})"
    return table


def _long(
    draft: Draft, kind: str, given: Compositions, rows: pd.DataFrame, labels: pd.DataFrame
) -> pd.DataFrame:
    """A row for each cell with fish in it."""
    counts, codes = given.counts[rows.index], rows.sex.to_numpy(int)
    names = np.full((len(rows), len(draft.sexes)), "", dtype=object)
    if len(draft.sexes) == 2:
        if counts[codes == _TOGETHER, 1].any():
            line = rows.line[(codes == _TOGETHER) & counts[:, 1].any(1)].iloc[0]
            draft.notes.append(
                f"{draft.data.place(line)}: SS3 passes over the male columns of unsexed {kind}, "
                "and so does this scenario."
            )
        names[codes == _BOTH] = draft.sexes
        names[codes == _FEMALES, 0], names[codes == _MALES, 1] = (ONLY + x for x in draft.sexes)
        counts = counts * np.c_[codes != _MALES, codes >= _MALES][..., None]
    totals = counts.sum((1, 2))
    for line in rows.line[(counts < 0).any((1, 2)) | (totals <= 0)][:1]:
        draft.refuse(
            f"a sample of {kind} with no fish, or with negative counts", draft.data.place(line)
        )
    row, sex, place = np.nonzero(counts > 0)
    bins = given.bins.astype(int) if kind == "ages" else given.bins
    return labels.iloc[row].assign(
        sex=names[row, sex],
        **{kind.removesuffix("s"): bins[place]},
        proportion=(counts[row, sex, place] / totals[row]).round(12),
        sample_size=np.maximum(rows.sample_size.to_numpy()[row], 1e-9),
    )


def _length_ranges(draft: Draft, rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """The edges that the aged fish were chosen between. NaN if that is all lengths."""
    if not (bins := len(draft.midpoints)):
        return {}
    first, last = _range_bins(draft, rows, is_upper=False), _range_bins(draft, rows, is_upper=True)
    for line in rows.line[first > last][:1]:
        draft.refuse("a length range of aged fish that runs backwards", draft.data.place(line))
    if not (is_cut := (first > 0) | (last < bins - 1)).any():
        return {}
    limits = {"min_length": draft.edges[first], "max_length": draft.edges[last + 1]}
    return {name: np.where(is_cut, values, np.nan) for name, values in limits.items()}


def _range_bins(draft: Draft, rows: pd.DataFrame, is_upper: bool) -> np.ndarray:
    """The place among the population's bins of one end of each row's range of lengths."""
    method, edges, lengths = draft.data.length_range_method, draft.edges[:-1], draft.data.lengths
    marks = np.arange(1, len(edges) + 1) if method == _POPULATION_BINS else edges
    given = rows["length_high" if is_upper else "length_low"].to_numpy().astype(int)  # as SS3 does
    if method == _DATA_BINS and lengths:
        is_beyond = (given <= 0) | (given > len(lengths.bins))
        given = lengths.bins[np.where(is_beyond, -1 if is_upper else 0, given - 1)]
    is_open = (given <= 0) | ((given > marks[-1]) & is_upper)
    matches = np.isclose(given[:, None], marks, atol=0.0011)
    for line in rows.line[~is_open & ~matches.any(1)][:1]:
        draft.refuse(
            "a length range of aged fish that is not at the population's bins",
            draft.data.place(line),
        )
    return np.where(is_open, len(marks) - 1 if is_upper else 0, matches.argmax(1))


def _readers(draft: Draft, rows: pd.DataFrame) -> pd.Series:
    """Each row's reader, who is added to the scenario."""
    for number, own in rows.groupby("ageing_error"):
        if number <= 0:
            draft.refuse(
                "mean weights at age, or ages with no ageing error",
                draft.data.place(own.line.iloc[0]),
            )
            continue
        given = draft.data.ageing_errors[int(number) - 1]
        if (given.sd < 0).any():
            draft.refuse("ageing error from parameters", given.place)
        ages = np.arange(len(given.mean))
        # SS3 reads a fish of age a as a + 0.5, and cuts off the fraction. We round.
        mean = np.where(given.mean <= -1, ages, given.mean - 0.5).round(12)
        bias = {"mean": mean.tolist()} if (mean != ages).any() else {}
        draft.put(f"readers.reader_{number:.0f}", {"sd": given.sd.tolist()} | bias)
    return "reader_" + rows.ageing_error.astype(int).astype(str)


def _add_lengths_at_age(draft: Draft, rows: pd.DataFrame, labels: pd.DataFrame) -> None:
    given, ages = draft.data.sizes_at_age, draft.data.ages
    assert given and ages
    _require_usable_bins(draft, "ages", ages.bins, rows)
    if draft.control.sd_offset != 1:
        draft.refuse("mean lengths at age without sd_offset = 1", draft.control.sd_offset)
    codes, factors = (
        rows.sex.to_numpy(int),
        [draft.adjustment("length_at_age", n, 1.0) for n in rows.fleet],
    )
    means, sizes = (
        given.means[rows.index],
        given.sample_sizes[rows.index] * np.c_[factors][..., None],
    )
    is_sexed = (codes != _TOGETHER) & (len(draft.sexes) == 2)
    if len(draft.sexes) == 2:
        sizes = sizes * np.c_[codes != _MALES, codes >= _MALES][..., None]
    row, sex, place = np.nonzero((sizes > 0) & (means > 0))
    first = np.r_[0, ages.bins[1:]].astype(int)
    last = np.r_[first[1:] - 1, int(draft.data.max_age)]
    table = (
        labels.assign(reader=_readers(draft, rows))
        .iloc[row]
        .assign(
            sex=np.where(is_sexed[row], np.array(draft.sexes)[sex], ""),
            age=first[place],
            last_age=last[place],
            length=means[row, sex, place],
            sample_size=sizes[row, sex, place],
        )
    )
    draft.add_table("length_at_age", table)
