"""From a scenario and its data to a `Design`, and to what a manager has of the history."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, product
from typing import NamedTuple

import numpy as np

from hakesim.errors import InputError
from hakesim.estimation.assessment import Assessment
from hakesim.mse.operating_model.design import Design
from hakesim.mse.operating_model.historical_data import HistoricalData, Past, country_of_fleet
from hakesim.population.history import run_history
from hakesim.population.model import Model
from hakesim.population.observation import Sample, Samples, Series, locate
from hakesim.population.processes.removals import Removals
from hakesim.scenario.inputs import ScenarioInputs, assumed_surveys
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.management import Management, Projection
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.tables.ageing import ageing_matrix, latest_reader
from hakesim.scenario.tables.biology import FUTURE
from hakesim.scenario.tables.catches import allocation_ends
from hakesim.scenario.tables.sharing import MISSED_YEARS, regional_layout

_KINDS = {"fleets": "fleet", "surveys": "survey", "indices": "index", "samplers": "sampler"}


class Conditioning(NamedTuple):
    """A history, with the places in its model that an operating model's arrays come from."""

    history: HistoricalData
    assumed: tuple[Series, ...]  # the last series: surveys that have no rows
    samples: Samples  # over species × source, with the gear and timing that each last had
    allocation_years: np.ndarray  # year, species: those whose catches a TAC is split by
    allocation_weights: np.ndarray


def stated_values(assessment: Assessment, graph: ParameterGraph, point: np.ndarray) -> np.ndarray:
    """What a manager takes each node to be: its prior's centre, or else its value."""
    parameters = assessment.model.parameters
    centres = parameters.natural(point).copy()
    # A q's blocks are told from its value, so that both keep their estimates.
    levels = [n for n in graph.stated if graph.stated[n].changes_by_year]
    for place, name in enumerate(parameters.names):
        if (prior := graph.stated[name].prior) and name.split(".blocks.")[0] not in levels:
            centres[place] = prior.centre
    return np.asarray(parameters.values(parameters.working(centres)).current)


def last_of_each(member: np.ndarray) -> np.ndarray:
    """The place of each series' last observation."""
    return np.flatnonzero(np.diff(member, append=-1))


def read_history(
    scenario: ScenarioInputs, assessment: Assessment, graph: ParameterGraph, point: np.ndarray
) -> Conditioning:
    """The scenario's data, with each survey converted by its gear's stated ratio.

    Catches that are pooled or in numbers become each species' mass, as it is at `point`.
    """
    indices, settings, model = assessment.indices, scenario.settings, assessment.model
    if (projection := settings.projection) is None:
        raise InputError(
            f"{scenario.name}: has no [projection] table. Add one, as in reference-2016."
        )
    removals = model.removals
    if not removals.are_masses:
        removals = removals.as_masses(
            run_history(model, model.rates(point[None]))[0].recorded_catch[0]
        )
    assumed = tuple(
        Series("survey", survey, species, "")
        for survey in assumed_surveys(scenario)
        for species in settings.surveys[survey].selectivity
    )
    values = (
        np.exp(indices.log_observed) / stated_values(assessment, graph, point)[indices.gear_ratio]
    )
    index, cv = (
        np.pad(indices.by_year(each, settings), ((0, len(assumed)), (0, 0)), constant_values=np.nan)
        for each in (values, np.sqrt(indices.sampling_variance))
    )
    kept = {key: getattr(settings, key) for key in ("procedures", "trials", "countries")}
    management = Management(projection=projection, region_sets=settings.model.region_sets, **kept)
    past = _past(settings, management, removals, index, cv)

    made_up = vars(
        locate([Sample(*each[1:3], settings.model.last_year) for each in assumed], settings)
    )
    real = vars(indices.samples.subset(last_of_each(indices.member)))
    last = Samples(**{name: np.concatenate([real[name], made_up[name]]) for name in real})
    series = indices.series + assumed
    samples = _future_samples(settings, series, last)
    sampling = np.bincount(indices.member, indices.sampling_variance) / np.bincount(indices.member)
    stated_cvs = [settings.surveys[each.source].assumed.cv for each in assumed]  # type: ignore[union-attr]

    # A TAC is split as the catches were in these years, before any pause.
    ends, is_protected = allocation_ends(removals.catch.any(-1), projection.allocation_years)
    years = ends + np.arange(1 - projection.allocation_years, 1)[:, None]
    years, weights = np.maximum(years, 0), (years >= 0) / (years >= 0).sum(0).max()
    recent = (removals.catch[years, np.arange(len(ends))] * weights[..., None]).sum(0)
    fleets = _names(settings.fleets)[removals.fleet]
    design = Design(
        _labels(settings, model, series, _fishery_names(settings, removals)),
        settings.model.last_year + 1,
        settings.model.spawning_unit,
        np.array([bool(each.growth) for each in settings.species.values()]),
        **_conventions(settings, model),
        **_sources(scenario, model, samples),
        fishery_fleet=fleets,
        fishery_sexes=removals.sexes,
        fishery_regions=removals.regions[-1],
        fishery_catch=recent,
        protected=is_protected,
        **{f"series_{n}": _names(getattr(each, n) for each in series) for n in Series._fields},
        index_species=last.pooled_with | np.eye(len(ends), dtype=bool)[last.species],
        index_regions=last.regions,
        index_continues=_continuing(projection, series, last, past),
        index_cv=np.r_[np.sqrt(sampling), stated_cvs],
        index_last_year=settings.model.first_year + last.year,
        index_residual_year=settings.model.first_year + last.year,
    )
    layout = regional_layout(settings, scenario.tables) if design.size("region") > 1 else None
    history = HistoricalData(design, management, past, layout, scenario)
    return Conditioning(history, assumed, samples, years, weights)


def _names(given: object) -> np.ndarray:
    return np.array(list(given), dtype=object)  # type: ignore[call-overload]


def _past(
    settings: Settings,
    management: Management,
    removals: Removals,
    index: np.ndarray,
    cv: np.ndarray,
) -> Past:
    """Past TACs are taken to be the catches, unless they are stated."""
    catch = removals.by_fleet(removals.catch, len(settings.fleets))
    owner = country_of_fleet(settings.fleets, management)
    shares = catch.sum(1) @ np.eye(len(settings.countries) or 1)[owner]
    for year, tac in management.projection.past_tacs.items():
        own = shares[year - settings.model.first_year]
        own[:] = tac * (own / own.sum() if own.any() else 1 / len(own))
    return Past(
        past_catch=catch,
        past_tac=shares.sum(1),
        past_country_tac=shares[:, : len(settings.countries)],
        past_index=index.T,
        past_index_cv=cv.T,
    )


def _labels(
    settings: Settings, model: Model, series: tuple[Series, ...], fisheries: list[str]
) -> dict[str, np.ndarray]:
    named = {
        "species": settings.species,
        "sex": settings.model.sexes,
        "region": settings.model.regions,
        "fleet": settings.fleets,
        "fishery": fisheries,
        "source": settings.sources,
        "survey": list(settings.sources)[len(settings.fleets) :],
        "series": [each.label for each in series],
    }
    labels = {dim: _names(each) for dim, each in named.items()} | {"age": settings.model.ages}
    if growth := model.biology.growth:
        labels |= {"length": growth.lengths, "time_of_year": np.array(growth.timings)}
    return labels


def _fishery_names(settings: Settings, removals: Removals) -> list[str]:
    """Its fleet, and whatever sets it apart from that fleet's others."""
    sexes, regions = _names(settings.model.sexes), _names(settings.model.regions)
    names: list[str] = []
    for place, fleet in enumerate(removals.fleet):
        own = removals.fleet == fleet
        words = [list(settings.fleets)[fleet]]
        for labels, flags in ((sexes, removals.sexes), (regions, removals.regions[-1])):
            words += ["+".join(labels[flags[place]])] * bool((flags[own] != flags[place]).any())
        name = " ".join(words)
        names.append(f"{name} {place}" if name in names else name)
    return names


def _conventions(settings: Settings, model: Model) -> dict[str, np.ndarray]:
    plan, growth, species = model.recruitment, model.biology.growth, settings.species.items()
    keys = ("fishing", "max_fished_proportion", "cpue_depletion", "sample_depletion")
    return {key: np.array(getattr(settings.model, key)) for key in keys} | {
        "species_label": _names(each.label or name for name, each in species),
        "stock_recruit_form": _names(each.recruitment.form for _, each in species),
        "bias_correction": plan.corrects_bias,
        "region_correlation": plan.correlation_between_regions,
        "spawns": model.biology.spawns[..., -1],
        **({"length_width": np.diff(growth.edges)} if growth else {}),
    }


def _future_samples(settings: Settings, series: tuple[Series, ...], last: Samples) -> Samples:
    """A survey or index goes on at the time of its last value, and with that species' last gear."""
    pairs = product(settings.species, settings.sources)
    samples = locate([Sample(v, s, settings.model.last_year) for s, v in pairs], settings)
    source = np.tile(_names(settings.sources), len(settings.species))
    for place in np.argsort(last.year, kind="stable"):
        if series[place].source not in settings.fleets:
            own = source == series[place].source
            for name in ("timing", "elapsed", "spans_fishing"):
                getattr(samples, name)[own] = getattr(last, name)[place]
            samples.gear[own & (samples.species == last.species[place])] = last.gear[place]
    return replace(samples, rates_year=np.full(len(source), FUTURE))


def _sources(scenario: ScenarioInputs, model: Model, samples: Samples) -> dict[str, np.ndarray]:
    settings, growth = scenario.settings, model.biology.growth
    projection = settings.projection
    assert projection
    names, inputs = list(settings.sources), (settings, scenario.tables)
    own = samples.subset(slice(len(names)))
    readers = [
        [latest_reader(*inputs, v, s) * (s in settings.selectivity(v)) for v in names]
        for s in settings.species
    ]
    found = {
        "source_kind": _names(_KINDS[settings.key_of(name).partition(".")[0]] for name in names),
        "source_fleet": _names([*settings.fleets, ""])[own.fleet],
        "source_measures": _names(own.measure.tolist()),
        "source_month": np.where(own.spans_fishing, np.nan, 12 * own.elapsed),
        "source_length_time": np.array(growth.timings if growth else (0, 0.5))[own.timing],
        "source_regions": own.regions,
        "source_follows_effort": own.follows_effort,
        "source_continues": np.isin(
            names, [*settings.fleets, *projection.surveys, *projection.indices]
        ),
        "source_every": np.array([getattr(each, "every", 1) for each in settings.sources.values()]),
    }
    if any(map(any, readers)):
        pairs = zip(settings.species, readers, strict=True)
        found["ageing_error"] = np.array(
            [[ageing_matrix(*inputs, s, r) for r in row] for s, row in pairs]
        )
    return found


def _continuing(
    projection: Projection, series: tuple[Series, ...], last: Samples, past: Past
) -> np.ndarray:
    """Which series go on.

    A source that the scenario lists goes on with the series that it still reports. If it lists no
    CPUE, a series goes on unless its fleet has fished without giving any. A source that changed to
    or from regions keeps its latest way.
    """
    ends, catch, found = dict(zip(series, last.year, strict=True)), past.past_catch, []
    lists = {"cpue": projection.cpue, "survey": projection.surveys, "index": projection.indices}
    for place, (each, end) in enumerate(ends.items()):
        if (listed := lists.get(each.kind, [])) is None:
            due = catch[end + 1 : len(catch) + 1 - projection.lags.cpue]
            missed = int(np.count_nonzero(due[:, last.species[place], last.fleet[place]]))
        else:
            same_source = [other[:2] == each[:2] for other in series]
            reported = np.flatnonzero((past.past_index[:, same_source] > 0).any(1))
            missed = int((reported > end).sum()) if each.source in listed else MISSED_YEARS
        is_replaced = any(
            later > end and bool(other.region) != bool(each.region)
            for other, later in ends.items()
            if other[:3] == each[:3]
        )
        found.append(missed < MISSED_YEARS and not is_replaced)
    return np.array(found, dtype=bool)


def history_notes(scenario: ScenarioInputs, read: Conditioning) -> Iterator[str]:
    """What a projection assumes of series and fisheries that stopped before it."""
    design, years = read.history.design, scenario.settings.model.years
    going = {each[:3] for each in compress(design.series, design.index_continues)}
    is_unstated = read.history.management.projection.cpue is None
    for series, end, is_fished in zip(
        design.series, design.index_last_year, design.has_fishery, strict=True
    ):
        if series.kind == "cpue" and is_unstated and is_fished and series[:3] not in going:
            yield (
                f"The series '{series.label}' ended in {end}, and is not projected. "
                "List the fleets whose CPUE continues in projection.cpue."
            )
    for fleet in scenario.catches.query("pooled and year == year.max()").fleet.unique():
        yield (
            f"The catches of {fleet} pool species, but procedures see them by species: the past as "
            "the fit splits them, and the future without error."
        )
    for name, own in zip(design.labels["species"], read.allocation_years.T, strict=True):
        if own[-1] < len(years) - 1:
            yield (
                f"No {name} was caught after {years[own[-1]]}. Its TAC is split as its catches "
                f"were in {years[own[0]]}-{years[own[-1]]}."
            )
