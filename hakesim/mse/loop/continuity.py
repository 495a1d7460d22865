"""Which series of the history go on in a projection, and what a user should know of the rest."""

from collections.abc import Iterator, Mapping
from itertools import compress

import numpy as np

from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.procedures.decision import BuiltIn, Procedure, parts_of
from hakesim.mse.procedures.index_rules import indices_of
from hakesim.mse.procedures.wrappers import WithCompositions
from hakesim.scenario.tables.sharing import MISSED_YEARS


def continuing(om: OperatingModel) -> np.ndarray:
    """Which series go on.

    A source that the scenario lists goes on with the series that it still reports. If it lists no
    CPUE, a series goes on unless its fleet has fished without giving any. A source that changed to
    or from regions keeps its latest way.
    """
    projection, samples, found = om.projection, om.indices.samples, []
    ends = dict(zip(om.history.series, samples.year, strict=True))
    catch = om.history.records["catch"]
    for place, (series, end) in enumerate(ends.items()):
        lists = {"cpue": projection.cpue, "survey": projection.surveys, "index": projection.indices}
        listed = lists.get(series.kind, [])
        if listed is None:
            due = catch[end + 1 : len(catch) + 1 - projection.lags.cpue]
            missed = int(np.count_nonzero(due[:, samples.species[place], samples.fleet[place]]))
        else:
            same_source = [other[:2] == series[:2] for other in om.history.series]
            reported = np.flatnonzero((om.history.index[same_source] > 0).any(0))
            missed = int((reported > end).sum()) if series.source in listed else MISSED_YEARS
        is_replaced = any(
            last > end and bool(other.region) != bool(series.region)
            for other, last in ends.items()
            if other[:3] == series[:3]
        )
        found.append(missed < MISSED_YEARS and not is_replaced)
    return np.array(found, dtype=bool)


def ended_sources(om: OperatingModel) -> set[tuple[str, str, str]]:
    """The kind, source and species of each index none of whose series goes on."""
    series = om.history.series
    return {each[:3] for each in series} - {each[:3] for each in compress(series, continuing(om))}


def sampling_sources(om: OperatingModel) -> set[str]:
    return {*om.settings.fleets, *om.projection.surveys, *om.projection.indices}


def continuity_notes(om: OperatingModel, procedures: Mapping[str, Procedure]) -> Iterator[str]:
    """What the projection assumes of series and fisheries that stopped before it."""
    years, samples, goes_on = om.settings.model.years, om.indices.samples, continuing(om)
    is_fished = (om.history.grounds[samples.species, samples.fleet] & samples.regions).any(1)
    for series, end, has_fishery in zip(om.history.series, samples.year, is_fished, strict=True):
        is_unstated = series.kind == "cpue" and om.projection.cpue is None
        if is_unstated and has_fishery and series[:3] in ended_sources(om):
            yield (
                f"The series '{series.label}' ended in {years[end]}, and is not projected. "
                "List the fleets whose CPUE continues in projection.cpue."
            )
    has_data = goes_on & (is_fished | (samples.fleet < 0))
    # The sum over a source's regions needs them all, unless it also reports as a whole.
    stopped = {each[:3] for each in compress(om.history.series, ~has_data) if each.region}
    given = list(compress(om.history.series, has_data))
    stopped |= {each[:3] for each in om.history.series} - {each[:3] for each in given}
    stopped -= {each[:3] for each in given if not each.region}
    for name, procedure in procedures.items():
        lacking = set()
        for part in parts_of(procedure):
            rule = getattr(part, "rule", None) if isinstance(part, BuiltIn) else None
            for record, species, source, _ in indices_of(getattr(rule, "species", {})):
                is_stopped = record == "indices" and ("index", source) in {s[:2] for s in stopped}
                if is_stopped or (record.removesuffix("_biomass"), source, species) in stopped:
                    lacking.add(f"{record} of {species} by {source}")
            if isinstance(part, WithCompositions):
                ended = {*part.sources} & {*om.settings.sources} - sampling_sources(om)
                lacking |= {f"{part.by}s from {source}" for source in ended}
        if lacking:
            yield (
                f"Procedure '{name}' uses {', '.join(sorted(lacking))}, of which it gets no new "
                "data: that source, or a region of it, has ended or does not fish. See "
                "projection.surveys, projection.cpue and projection.indices."
            )
    for fleet in om.scenario.catches.query("pooled and year == year.max()").fleet.unique():
        yield (
            f"The catches of {fleet} pool species, but procedures see them by species: the past as "
            "the fit splits them, and the future without error."
        )
    for name, own in zip(om.labels["species"], om.history.allocation_years.T, strict=True):
        if own[-1] < len(years) - 1:
            yield (
                f"No {name} was caught after {years[own[-1]]}. Its TAC is split as its catches "
                f"were in {years[own[0]]}-{years[own[-1]]}."
            )
