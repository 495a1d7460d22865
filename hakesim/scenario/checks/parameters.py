"""Checks on where a scenario's parameters could go in a fit, and on their yearly changes."""

import math
import re
from collections.abc import Iterator

from hakesim.errors import outside
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.schema.settings import Settings
from hakesim.scenario.schema.stock.biology import Growth, TwoPointGrowth

_MAY_CHANGE = re.compile(
    r"parameters\.\w+|indices\.\w+\.q|species\.\w+\.mortality(?!\.young|\.old).*"
    r"|(?!species)\w+\.\w+\.(selectivity|age_selectivity|retention)\..*"
    r"|tags\.reporting\.\w+"
)
_SHARES = re.compile(
    r".*\.retention\.\w+\.(asymptote|discard_mortality)(\.blocks\.\d+)?"
    r"|tags\.(initial_loss|reporting\.\w+)"
)


def _unit_problems(key: str, growth: Growth | TwoPointGrowth, longest: float) -> Iterator[str]:
    name = "reference_length" if isinstance(growth, Growth) else "old_length"
    stated = getattr(growth, name), growth.mass_coefficient, growth.mass_exponent
    length, coefficient, exponent = (each.value for each in stated)
    if length and length > 1.5 * longest:
        yield f"{key}.{name}: is far beyond the model's {longest:g} cm. Give it in cm."
    elif length and coefficient and exponent:
        log_condition = math.log10(coefficient) + (exponent - 3) * math.log10(length)
        if not -4 < log_condition < 0:  # grams over cm³, from an eel to a sunfish
            yield f"{key}.mass_coefficient: gives no plausible fish. Give it for grams and cm."


def formula_problems(settings: Settings, graph: ParameterGraph) -> Iterator[str]:
    """Parameters that are, or in a fit could go, where the equations do not hold."""
    for name, species in settings.species.items():
        key, form = f"species.{name}", species.recruitment.form
        ranges = {f"growth.{sex}.age_at_zero_length": (-math.inf, 0.0) for sex in species.growth}
        ranges["recruitment.steepness"] = 0.2, 1.0 if form == "beverton_holt" else math.inf
        ranges["initial.fished_proportion"] = 0.0, settings.model.max_fished_proportion
        ranges["initial.fishing_mortality"] = (
            0.0,
            -math.log(1 - settings.model.max_fished_proportion),
        )
        ranges["recruitment.shape"] = 1e-6, math.inf
        for sex, growth in species.growth.items():
            assert settings.model.lengths
            yield from _unit_problems(
                f"{key}.growth.{sex}", growth, settings.model.lengths.midpoints[-1]
            )
        for setting, (least, most) in ranges.items():
            if f"{key}.{setting}" in graph.stated:
                lower, upper = graph.reach(f"{key}.{setting}")
                if lower < least or upper > most:
                    yield (
                        f"{key}.{setting}, and its bounds if it is estimated, must lie between "
                        f"{least:g} and {most:g}"
                        + f" for {form}" * ("recruitment" in setting)
                        + "."
                    )
    yield from _yearly_change_problems(settings, graph)
    for key in (name for name in graph.stated if _SHARES.fullmatch(name)):
        years = settings.model.years if key.startswith("tags") else ()
        if max(graph.reach(key, year)[1] for year in (None, *years)) > 1:
            yield f"{key}, and its bounds if it is estimated, must lie between 0 and 1."
    for key, is_integrated in settings.process_sds().items():
        if not is_integrated and set(graph.behind(key)) & set(graph.estimated()):
            yield f"{key} can be estimated only with integrate = true; it would otherwise go to 0."


def _yearly_change_problems(settings: Settings, graph: ParameterGraph) -> Iterator[str]:
    years = settings.model.years
    for key, spec in settings.all_parameters().items():
        is_part = key.endswith(".sd") or ".blocks." in key
        may_change = not is_part and _MAY_CHANGE.fullmatch(key)
        may_have_blocks = key.endswith(".recruitment.sd") and spec.blocks and not spec.deviations
        if graph.changes_by_year(key) and not (may_change or may_have_blocks):
            yield (
                f"{key}: cannot change by year. Blocks and deviations are for selectivity, "
                "retention, an index's q, the level of natural mortality and the reporting of "
                "tags. The sd of recruitment may have blocks."
            )
        ends = [(first, spec.blocks[first].last_year) for first in sorted(spec.blocks)]
        yield from outside(f"{key}.blocks", [y for span in ends for y in span if y], years)
        for (first, last), following in zip(
            ends, [*sorted(spec.blocks)[1:], math.inf], strict=False
        ):
            if last is not None and not first <= last < following:
                yield f"{key}.blocks.{first}: must end after it starts, and before the next."
        if change := spec.deviations:
            yield from outside(f"{key}.deviations", change.years, years)
            own = range(change.years[0], change.years[1] + 1)
            yield from outside(f"{key}.deviations.values", change.values, own)
