"""Checks that a scenario's tags, and those that it simulates, name what it has."""

from collections.abc import Iterator

from hakesim.errors import outside, unknown
from hakesim.scenario.schema.settings import Settings


def tag_problems(settings: Settings) -> Iterator[str]:
    tags, data, model = settings.tags, settings.data, settings.model
    if not tags:
        if data.tag_releases or data.tag_recaptures or settings.simulation.tag_releases:
            yield "tags: is missing, and releases and recaptures need it. Add a [tags] table."
        return
    for kind in ("tag_releases", "tag_recaptures"):
        if not getattr(data, kind):
            yield f"tags: has no table of {kind[4:]}. Name the file in data.{kind}."
    yield from unknown("tags.reporting", "fleet", tags.reporting, settings.fleets)
    yield from unknown("tags.source", "source", filter(None, [tags.source]), settings.sources)
    if (
        tags.age_groups
        and not model.first_age < tags.age_groups[1] <= tags.age_groups[-1] <= model.max_age
    ):
        yield f"tags.age_groups: each must hold some of the ages {model.first_age}-{model.max_age}."
    if tags.length_groups and not model.lengths:
        yield "tags.length_groups: needs model.lengths. Add it."
    for plan in settings.simulation.tag_releases:
        key = "simulation.tag_releases"
        yield from unknown(key, "species", plan.species or (), settings.species)
        yield from unknown(key, "region", plan.regions or (), model.places)
        yield from outside(key, [year for span in plan.years for year in span], model.years)
