"""The whole control file."""

from dataclasses import dataclass
from itertools import product

import pandas as pd

from hakesim.importers.ss3.files.control import fishing, selectivity
from hakesim.importers.ss3.files.control.biology import Biology, read_biology
from hakesim.importers.ss3.files.control.fishing import Catchability, Fishing
from hakesim.importers.ss3.files.control.parameters import LONG, Lines, Parameter
from hakesim.importers.ss3.files.control.recruitment import Recruitment, read_recruitment
from hakesim.importers.ss3.files.control.selectivity import Selectivity
from hakesim.importers.ss3.files.control.structure import Structure, read_structure
from hakesim.importers.ss3.files.data.file import Data
from hakesim.importers.ss3.files.data.frame import BYCATCH
from hakesim.importers.ss3.files.estimates import Estimates
from hakesim.importers.ss3.files.settings import Place, Setting, number, switch, whole
from hakesim.importers.ss3.files.tokens import Tokens


@dataclass(frozen=True)
class Control(Structure):
    file: str
    version: tuple[int, ...] | None
    biology: Biology
    recruitment: Recruitment
    fishing: Fishing
    catchability: dict[int, Catchability]  # by fleet, for those with an index
    size_selectivity: dict[int, Selectivity]
    age_selectivity: dict[int, Selectivity]
    dirichlet: dict[int, Parameter]  # by `Treatment.parameter`
    variance_adjustments: pd.DataFrame  # factor, fleet, value, line
    max_lambda_phase: Setting
    sd_offset: Setting
    lambdas: pd.DataFrame  # component, fleet, phase, value, method, line
    in_order: dict[str, list[Parameter]]  # every line on its own, by block of the .par file
    deviation_counts: list[range]  # the lengths that each of that file's deviations may have

    def place(self, line: int) -> Place:
        """Where a row of a table stands."""
        return Place(self.file, int(line))


def read_control(
    tokens: Tokens,
    data: Data,
    forecast_years: int,
    retrospective: int,
    estimates: Estimates | None = None,
) -> Control:
    """`estimates` must be known to fit this file."""
    structure = read_structure(tokens, data)
    lines = Lines(tokens, data.years, data.years[-1] + forecast_years, estimates)
    lines.designs = structure.block_designs
    generation = tokens.vector(whole("the options for generating parameter lines", 0, 3), 5)
    blocks = ("MGparm", "SRparm", "Q_parm", "TG_parm", "selparm")
    lines.generation = dict(zip(blocks, generation, strict=True))
    biology = read_biology(lines, data, structure)
    recruitment = read_recruitment(lines, data, data.years[-1] + retrospective)
    mortality = fishing.read_fishing(lines, data)
    catchability = fishing.read_catchabilities(lines, data)
    by_size, by_age, dirichlet = selectivity.read_selectivities(lines, data)
    selectivity.pass_surfaces(lines, data)
    if tokens.one(switch("tag parameters"), "TG.custom") and data.tag_groups:
        fleets = sum(fleet.kind <= BYCATCH for fleet in data.fleets.values())
        for n in range(3 * data.tag_groups + 2 * fleets):
            lines.read(f"tag parameter {n + 1}", LONG)
    columns = {
        "factor": whole("the factor", 1, 7),
        "fleet": whole("the fleet", 1, len(data.fleets)),
        "value": number("the adjustment"),
    }
    adjustments, _ = tokens.table("variance adjustments", columns)
    max_phase = tokens.one(whole("the last phase of the lambdas", -99, 999), "max.?lambda")
    sd_offset = tokens.one(number("the switch for log standard deviations", 0, 1), "sd.offset")
    columns = {
        "component": whole("the component", 0, 99),
        "fleet": whole("the fleet"),
        "phase": whole("the phase", 0, 999),
        "value": number("the lambda"),
        "method": whole("the size method"),
    }
    lambdas, _ = tokens.table("lambdas", columns)
    _pass_extra_reports(tokens)
    tokens.close()
    return Control(
        **vars(structure),
        file=tokens.path.name,
        version=tokens.version,
        biology=biology,
        recruitment=recruitment,
        fishing=mortality,
        catchability=catchability,
        size_selectivity=by_size,
        age_selectivity=by_age,
        dirichlet=dirichlet,
        variance_adjustments=adjustments,
        max_lambda_phase=max_phase.becomes(max(max_phase, 1)),
        sd_offset=sd_offset,
        lambdas=lambdas,
        in_order=dict(lines.in_order),
        deviation_counts=lines.deviation_counts,
    )


def _pass_extra_reports(tokens: Tokens) -> None:
    """Versions differ in the length of this section, which does not touch the fit."""
    option = tokens.one(whole("the option for extra standard errors", 0, 2), "more.std")
    if not option:
        return
    lengths = []
    for head in (9,) if option == 1 else (13, 11):  # 11 in 3.30.15 and 3.30.16
        sizes = [
            (count * (tokens.peek(on) != 0), count)
            for on, at in ((0, 3), (4, 5), (6, 8), (9, 10))
            if at < head and 0 <= (count := tokens.peek(at)) < 1000
        ]
        lengths += [head + int(sum(each)) for each in product(*sizes)]
    length = next((n for n in lengths if tokens.peek(n) == 999), lengths[0])
    for _ in range(length):
        if tokens.peek() == 999 and tokens.line_width() == 1:
            mark = tokens.one(number("the end"))
            tokens.fail(mark.place, "the settings of extra standard errors end too soon")
        tokens.skip(number("a setting of extra standard errors"))
