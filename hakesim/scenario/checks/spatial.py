"""Where a species can be, and the checks on regions and movement that follow from it."""

from collections.abc import Iterator

import numpy as np

from hakesim.errors import unknown
from hakesim.scenario.checks.geography import geography_problems
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.movement import DIFFUSION_DOUBLINGS, AgeGroup, Movement
from hakesim.scenario.schema.stock.species import Species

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
    links, count = adjacency(settings), len(model.regions)
    joined = sum(links[name] for name in movement.diffusion) + np.eye(count)
    reached = np.linalg.matrix_power(joined, count) > 0
    return np.asarray(reached & ~model.within(group.absent))


def occupied_regions(species: Species, settings: Settings) -> np.ndarray:
    """Which regions a species' fish can be in at some age."""
    movement, count = species.movement, len(settings.model.regions)
    if movement is None:
        return np.ones(count, dtype=bool)
    model = settings.model
    moves = [allowed_moves(movement, group, settings) for _, group in movement.ordered()]
    present = np.array(movement.recruits.shares) > 0
    ever = present & (not movement.comes_first or movement.group_at(model.first_age) < 0)
    # Fish in the plus group keep moving, and reach any region in as many years as there are.
    for age in range(model.first_age, model.max_age + count):
        if (group := movement.group_at(age)) >= 0:
            present = present @ moves[group]
            ever = ever | present
    return ever


def spatial_problems(settings: Settings) -> list[str]:
    model = settings.model
    problems = list(geography_problems(settings))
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


def _movement_problems(key: str, movement: Movement, settings: Settings) -> Iterator[str]:
    model, links = settings.model, adjacency(settings)
    regions = model.regions
    yield from _share_problems(f"{key}.recruits.shares", movement.recruits.shares, regions)
    if movement.group_at(model.first_age + movement.comes_first) < 0:
        later = ", or the next if recruits do not move" * movement.comes_first
        yield (
            f"{key}.groups: need one whose 'first_age' is {model.first_age}, the model's "
            f"first{later}."
        )
    if movement.comes_first and movement.deviations and movement.group_at(model.first_age) >= 0:
        yield (
            f"{key}.deviations: cannot apply to recruits that move before mortality. Start the "
            f"first group at age {model.first_age + 1}."
        )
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
