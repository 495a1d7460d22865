"""What a user should know of a procedure whose data do not go on."""

from collections.abc import Iterator, Mapping
from itertools import compress

from hakesim.mse.operating_model.design import Design
from hakesim.mse.procedures.decision import BuiltIn, Procedure, parts_of
from hakesim.mse.procedures.index_rules import indices_of
from hakesim.mse.procedures.wrappers import WithCompositions


def continuity_notes(design: Design, procedures: Mapping[str, Procedure]) -> Iterator[str]:
    has_data = design.index_continues & (design.has_fishery | (design.fleet_of_series < 0))
    # The sum over a source's regions needs them all, unless it also reports as a whole.
    stopped = {each[:3] for each in compress(design.series, ~has_data) if each.region}
    given = list(compress(design.series, has_data))
    stopped |= {each[:3] for each in design.series} - {each[:3] for each in given}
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
                ended = {*part.sources} & {*design.labels["source"][~design.source_continues]}
                lacking |= {f"{part.by}s from {source}" for source in ended}
        if lacking:
            yield (
                f"Procedure '{name}' uses {', '.join(sorted(lacking))}, of which it gets no new "
                "data: that source, or a region of it, has ended or does not fish. See "
                "projection.surveys, projection.cpue and projection.indices."
            )
