"""The `[geography]` table of a scenario: where its regions lie, and which of them adjoin."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hakesim.scenario.schema.parameter import Name, NonNegativeNumber, Number, Section

Position = tuple[Annotated[Number, Field(ge=-360, le=360)], Annotated[Number, Field(ge=-90, le=90)]]


class Stratum(Section):
    """A region as the sea between two depths, inside an outline."""

    depths: tuple[NonNegativeNumber, NonNegativeNumber]
    """The shallower and the deeper limit, in metres."""
    outline: Name | None = None
    """The name of one of `geography.outlines`. Default: the whole of the bathymetry."""

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.depths[0] >= self.depths[1]:
            raise ValueError("'depths' must be [shallower, deeper].")
        return self


class Geography(Section):
    """Where the regions lie, for maps, areas and diffusion. Files are relative to this one."""

    bathymetry: str | None = None
    """A netCDF file with one variable over latitude and longitude, in metres: elevation, or depth
    if it is named "depth". Default: the shipped one of the Benguela."""
    land: str | None = None
    """A GeoJSON file of the land. Default: the shipped one of the Benguela."""
    shapes: str | None = None
    """A GeoJSON file with a feature for each region, matched on its property `name`. Default: the
    shapes follow from `regions` and the bathymetry."""
    outlines: dict[Name, Annotated[list[Position], Field(min_length=3)]] = {}
    """Named polygons, each a list of [longitude, latitude] in degrees."""
    regions: dict[Name, Stratum] = {}
    """Each region's depths and outline. With `shapes`, only diffusion needs them."""
    links: dict[Name, list[tuple[Name, Name]]] = {}
    """For each named kind of link, the pairs of regions between which fish diffuse."""
