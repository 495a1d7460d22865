"""Where a species can be, and the checks on regions and movement that follow from it."""

from collections.abc import Iterator

import numpy as np

from hakesim.errors import unknown
from hakesim.scenario.schema.movement import DIFFUSION_DOUBLINGS, AgeGroup, Movement
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.species import Species

_ROUNDING = 1e-6


def adjacency(settings: Settings) -> dict[str, np.ndarray]:
    """For each kind of link, which regions it joins."""
    regions, found = settings.model.regions, {}
    for name, pairs in settings.geography.links.items() if settings.geography else ():
        found[name] = joined = np.zeros((len(regions), len(regions)), dtype=bool)
        for first, second in ([regions.index(region) for region in pair] for pair in pairs):
            joined[first, second] = joined[second, first] = first != second
    return found


def allowed_moves(movement: Movement, group: AgeGroup, settings: Settings) -> np.ndarray:
    """Which moves (from, to) a group can make in a year."""
    model = settings.model
    if group.matrix:
        return np.array(group.matrix) > 0
    joined = sum(adjacency(settings)[name] for name in movement.diffusion) + np.eye(
        len(model.regions)
    )
    reached = np.linalg.matrix_power(joined, len(model.regions)) > 0
    return np.asarray(reached & ~model.within(group.absent))


def occupied_regions(species: Species, settings: Settings) -> np.ndarray:
    """Which regions a species' fish can be in at some age."""
    movement, count = species.movement, len(settings.model.regions)
    if movement is None:
        return np.ones(count, dtype=bool)
    moves = {g.first_age: allowed_moves(movement, g, settings) for _, g in movement.ordered()}
    ever = present = np.array(movement.recruits.shares) > 0
    # Fish in the plus group keep moving, and reach any region in as many years as there are.
    for age in range(settings.model.first_age, settings.model.max_age + count):
        present = present @ moves[max(first for first in moves if first <= age)]
        ever = ever | present
    return ever


def spatial_problems(settings: Settings) -> list[str]:
    model = settings.model
    problems = list(_geography_problems(settings))
    for name, species in settings.species.items() if not problems else ():
        if species.movement:
            problems += _movement_problems(f"species.{name}.movement", species.movement, settings)
        elif len(model.regions) > 1:
            problems.append(f"species.{name}.movement: is missing. Several regions need it.")
    if problems:
        return problems
    reached = np.any([occupied_regions(s, settings) for s in settings.species.values()], axis=0)
    return [
        f"model.regions: nothing can reach '{region}': no fish recruits or moves there. "
        "Give it recruits or a way in, or remove it."
        for region in np.array(model.regions)[~reached]
    ]


def _geography_problems(settings: Settings) -> Iterator[str]:
    model, geography = settings.model, settings.geography
    for name, members in model.region_sets.items():
        yield from unknown(f"model.region_sets.{name}", "region", members, model.regions)
        if name in model.regions:
            yield f"model.region_sets.{name}: is also a region's name. Rename one."
    if geography is None:
        return
    yield from unknown("geography.regions", "region", geography.regions, model.regions)
    for region in model.regions:
        if region not in geography.regions:
            yield f"geography.regions.{region}: is missing. Give every region its depths."
        elif region == "land":
            yield "model.regions: 'land' is the name of the coastline's shape. Rename the region."
    used = [stratum.outline for stratum in geography.regions.values() if stratum.outline]
    yield from unknown("geography.regions", "outline", used, geography.outlines)
    for name, pairs in geography.links.items():
        ends = [region for pair in pairs for region in pair]
        yield from unknown(f"geography.links.{name}", "region", ends, model.regions)


def _movement_problems(key: str, movement: Movement, settings: Settings) -> Iterator[str]:
    model, links = settings.model, adjacency(settings)
    regions = model.regions
    yield from _share_problems(f"{key}.recruits.shares", movement.recruits.shares, regions)
    if movement.ordered()[0][1].first_age > model.first_age:
        yield f"{key}.groups: need one whose 'first_age' is {model.first_age}, the model's first."
    yield from unknown(f"{key}.preference", "region or set", movement.preference, model.places)
    if movement.deviations and movement.deviations.first_year not in model.years:
        yield f"{key}.deviations.first_year: is outside the model's years. Correct it."
    if missing := list(
        unknown(f"{key}.diffusion", "link in [geography]", movement.diffusion, links)
    ):
        yield from missing
        return
    fastest = {
        name: rate.limits[1] if rate.estimate else rate.value or 0
        for name, rate in movement.diffusion.items()
    }
    if (
        sum(rate * links[name].sum(1).max() for name, rate in fastest.items())
        > 2**DIFFUSION_DOUBLINGS
    ):
        yield (
            f"{key}.diffusion: the rates out of a region, or their upper bounds if estimated, "
            f"must sum to {2**DIFFUSION_DOUBLINGS} a year at most. Lower them."
        )
    for name, group in movement.groups.items():
        where = f"{key}.groups.{name}"
        if group.first_age > model.max_age:
            yield f"{where}.first_age: is above model.max_age. Lower it."
        if missing := list(unknown(f"{where}.absent", "region or set", group.absent, model.places)):
            yield from missing
        elif group.matrix is None:
            for region in np.array(regions)[~allowed_moves(movement, group, settings).any(1)]:
                yield f"{where}: fish in '{region}' have nowhere to go. Add a link, or a region."
        elif len(group.matrix) != len(regions):
            yield f"{where}.matrix: needs {len(regions)} rows, one for each region."
        else:
            for region, row in zip(regions, group.matrix, strict=True):
                yield from _share_problems(f"{where}.matrix, from '{region}'", row, regions)
                for to, share, is_absent in zip(
                    regions, row, model.within(group.absent), strict=False
                ):
                    if share and is_absent:
                        yield f"{where}.matrix: moves fish to '{to}', which is listed as absent."


def _share_problems(key: str, shares: list[float], regions: list[str]) -> Iterator[str]:
    if len(shares) != len(regions):
        yield f"{key}: needs one share for each of the {len(regions)} regions."
    elif abs(sum(shares) - 1) > _ROUNDING:
        yield f"{key}: sums to {sum(shares):.7g}. Make it sum to 1."
