"""Checks on the sets of regions, and on where the regions lie."""

from collections.abc import Iterator

from hakesim.errors import unknown
from hakesim.scenario.schema.settings import Settings


def geography_problems(settings: Settings) -> Iterator[str]:
    model, geography = settings.model, settings.geography
    for name, members in model.region_sets.items():
        yield from unknown(f"model.region_sets.{name}", "region", members, model.regions)
        if name in model.regions:
            yield f"model.region_sets.{name}: is also a region's name. Rename one."
    if geography is None:
        return
    yield from unknown("geography.regions", "region", geography.regions, model.regions)
    diffusing = [n for n, s in settings.species.items() if s.movement and s.movement.diffusion]
    if not geography.regions and not geography.shapes:
        yield "geography: give 'shapes', a GeoJSON file, or 'regions' with each one's depths."
    elif not geography.regions and diffusing:
        yield (
            f"geography.regions: is missing, and the diffusion of {diffusing[0]} follows depth. "
            "Give every region its depths."
        )
    for region in model.regions:
        if geography.regions and region not in geography.regions:
            yield f"geography.regions.{region}: is missing. Give every region its depths."
        elif region == "land":
            yield "model.regions: 'land' is the name of the coastline's shape. Rename the region."
    used = [stratum.outline for stratum in geography.regions.values() if stratum.outline]
    yield from unknown("geography.regions", "outline", used, geography.outlines)
    for name, pairs in geography.links.items():
        ends = [region for pair in pairs for region in pair]
        yield from unknown(f"geography.links.{name}", "region", ends, model.regions)
