"""The `[geography]` table of a scenario: where its regions lie, and which of them adjoin."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from hakesim.scenario.schema.parameter import Name, NonNegativeNumber, Number, Section

Position = tuple[Annotated[Number, Field(ge=-360, le=360)], Annotated[Number, Field(ge=-90, le=90)]]


class Stratum(Section):
    """The sea between two depths, in metres, inside an outline."""

    depths: tuple[NonNegativeNumber, NonNegativeNumber]
    outline: Name | None = None

    @model_validator(mode="after")
    def _is_in_order(self) -> Self:
        if self.depths[0] >= self.depths[1]:
            raise ValueError("'depths' must be [shallower, deeper].")
        return self


class Geography(Section):
    """Without files of its own, a scenario uses the shipped ones of the Benguela."""

    bathymetry: str | None = None
    land: str | None = None
    shapes: str | None = None
    outlines: dict[Name, Annotated[list[Position], Field(min_length=3)]] = {}
    regions: dict[Name, Stratum] = {}  # with `shapes`, only diffusion needs them
    links: dict[Name, list[tuple[Name, Name]]] = {}
