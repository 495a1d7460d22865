"""Reading a scenario and its tables from files, from a result, or from another scenario."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import xarray as xr

from hakesim.errors import InputError, choices, refuse, unknown
from hakesim.io.stores.results import NETCDF_ENDINGS, is_result, open_result
from hakesim.io.tables.reader import Table
from hakesim.io.tables.sources import (
    TABLE_ENDINGS,
    InMemory,
    TableSource,
    file_and_sheet,
    table_text,
)
from hakesim.scenario import files
from hakesim.scenario.checks.cross_references import reference_problems
from hakesim.scenario.checks.parameters import formula_problems
from hakesim.scenario.inputs import SHAPES_FILE, ScenarioInputs, table_files
from hakesim.scenario.parameter_graph import ParameterGraph
from hakesim.scenario.scenario import Scenario
from hakesim.scenario.schema.settings import Settings, parse_settings
from hakesim.scenario.shapes import region_shapes
from hakesim.scenario.tables.completeness import completeness_problems
from hakesim.scenario.tables.reader import COLUMNS, read_scenario_table
from hakesim.scenario.tables.sharing import sharing_problems

AnyScenario: TypeAlias = str | PathLike[str] | Scenario | xr.Dataset
Source: TypeAlias = Path | InMemory | Table | str
LEADS = "leads"  # in a view: whether it is shown before its scenario
Data = str | PathLike[str] | Mapping[str, TableSource]


def load_scenario(
    source: AnyScenario,
    *,
    data: Data | None = None,
    changes: Mapping[str, Any] | list[Any] | None = None,
    name: str | None = None,
) -> Scenario:
    """Read and check a scenario and its tables.

    Parameters
    ----------
    source
        A shipped name such as ``"reference-2016"``, a TOML file, a folder with ``scenario.toml``,
        another scenario, or a result (open or stored), which holds the scenario that made it.
    data
        A folder whose files replace the tables of the same names, or a mapping from a table's
        key in ``[data]`` to a DataFrame, a Dataset or a file. By default the tables are those
        that the scenario names.
    changes
        Keys to override, as in a file that extends `source`. Dots reach into tables:
        ``{"species.capensis.mortality.old": 0.3}``. A list of such mappings is applied in order.
        The key ``"remove"`` lists keys to drop.
    name
        What results call the scenario. The default is the name of `source`.

    Returns
    -------
    Scenario
        The checked description and its tables, for `fit` or `simulate`.

    Raises
    ------
    InputError
        If a key or a row is wrong. The message lists the problems, with their remedies.
    """
    return Scenario(load_inputs(source, data=data, changes=changes, name=name))


class _Sources(NamedTuple):
    """Where a scenario's files are, and what has been read from them already."""

    folders: files.Folders
    tables: dict[str, Source | None]  # None for an optional table that is absent
    shapes: str | None = None


def load_inputs(
    source: AnyScenario | ScenarioInputs,
    *,
    data: Data | None = None,
    changes: Mapping[str, Any] | list[Any] | None = None,
    name: str | None = None,
) -> ScenarioInputs:
    """As `load_scenario`. It is also the way to the inputs of a user's `Scenario`."""
    source = source._inputs if isinstance(source, Scenario) else source  # noqa: SLF001
    if isinstance(source, str | PathLike) and _looks_stored(Path(source)):
        source = open_result(source)
    if isinstance(source, xr.Dataset):
        source = from_texts(*_stored_texts(source))
    if isinstance(source, ScenarioInputs) and data is None and not changes:
        return replace(source, name=name or source.name)
    if isinstance(source, ScenarioInputs):
        stated_name, origin, document = source.name, source.name, source.document
        read: dict[str, Source | None] = {
            k: source.tables.get(k) for k in table_files(source.settings)
        }
        known = _Sources(source.folders, read, source.shapes)
    else:
        path = files.find_scenario(source)
        stated_name = path.resolve().parent.name if path.name == files.SCENARIO_FILE else path.stem
        origin = str(path)
        document, folders = files.read_document(path)
        known = _Sources(folders, {})
    if changes:
        origin = f"{origin} with changes" + (f" ({name})" if name else "")
    for step in changes if isinstance(changes, list) else [changes] if changes else []:
        before, document = document, files.apply_changes(document, step, origin)
        moved = files.stated_folders(step, Path(), [*known.folders, *known.tables])
        known = _Sources(
            known.folders | moved,
            {kind: table for kind, table in known.tables.items() if kind not in moved},
            known.shapes if _shape_settings(before) == _shape_settings(document) else None,
        )
    return _assemble(name or stated_name, origin, document, known, data)


def _assemble(
    name: str,
    origin: str,
    document: files.Document,
    known: _Sources,
    data: Data | None,
) -> ScenarioInputs:
    """Check a document, and read its tables from `data` or else from what is `known`."""
    settings = parse_settings(document, origin)
    refuse(origin, list(reference_problems(settings)))
    named = table_files(settings).items()
    held = {kind: known.folders.get(kind, Path()) / file for kind, file in named} | known.tables
    sources = held | _replacements(data, settings)
    tables: dict[str, Table] = {}
    for kind in table_files(settings):
        found = sources.get(kind)
        is_absent = found is None or (found is held.get(kind) and _is_missing_file(found))
        if not (is_absent and kind in settings.data.optional):
            tables[kind] = _read(kind, found, settings, tables)
    try:
        graph = ParameterGraph(settings, tables)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    refuse(origin, [*completeness_problems(settings, tables), *formula_problems(settings, graph)])
    refuse(origin, list(sharing_problems(settings, tables)))
    shapes = region_shapes(settings, known.folders, known.shapes)
    return ScenarioInputs(name, document, settings, tables, shapes, known.folders)


def _shape_settings(document: files.Document) -> Any:
    """The settings that the regions' shapes follow from."""
    geography = document.get("geography")
    return (
        {k: v for k, v in geography.items() if k != "links"}
        if isinstance(geography, dict)
        else None
    )


def with_uncertainty(scenario: ScenarioInputs, uncertainty: str | None) -> ScenarioInputs:
    """With this `fitting.uncertainty`, if one is given."""
    if uncertainty in (None, scenario.settings.fitting.uncertainty):
        return scenario
    refuse(
        scenario.name,
        list(unknown("uncertainty", "choice", [uncertainty], ["posterior", "normal"])),
    )
    return load_inputs(scenario, changes={"fitting.uncertainty": uncertainty})


def views(scenario: ScenarioInputs) -> list[ScenarioInputs]:
    """The scenario's other views of the same data, which `hakesim run` shows beside it."""
    return [
        load_inputs(
            scenario,
            changes={key: change for key, change in changes.items() if key != LEADS}
            | {"remove": ["views", *changes.get("remove", [])]},
            name=name,
        )
        for name, changes in scenario.settings.views.items()
    ]


def _looks_stored(path: Path) -> bool:
    is_named_so = path.suffix.lower() in (*NETCDF_ENDINGS, ".zarr")
    is_scenario = path.suffix == ".toml" or (path / files.SCENARIO_FILE).exists()
    return not is_scenario and (is_named_so or is_result(path))


def _stored_texts(result: xr.Dataset) -> tuple[str, tuple[tuple[str, str], ...]]:
    if "inputs" not in result or files.SCENARIO_FILE not in result.input_file.values:
        raise InputError("This Dataset holds no scenario. Pass a whole fit, or what came of one.")
    if result.sizes.get("om", 1) > 1:
        raise InputError("This result has several scenarios. Choose one with `.sel(om=NAME)`.")
    inputs = result.inputs.squeeze("om") if "om" in result.inputs.dims else result.inputs
    texts = dict(zip(map(str, inputs.input_file.values), map(str, inputs.values), strict=True))
    name = str(inputs.om.item() if "om" in inputs.coords else result.attrs["scenario"])
    return name, tuple(texts.items())


@lru_cache(maxsize=32)  # a report goes through all the models of a set several times
def from_texts(name: str, stored: tuple[tuple[str, str], ...]) -> ScenarioInputs:
    """Cached, since every verdict, table and figure of a result asks for its scenario."""
    texts, origin = dict(stored), f"the scenario stored in '{name}'"
    document = files.parse_document(texts.pop(files.SCENARIO_FILE), origin)
    shapes = texts.pop(SHAPES_FILE, None) or None
    tables = {kind: texts.get(f"{kind}.csv") for kind in COLUMNS}
    return inputs_from(name, origin, document, tables, shapes)


def inputs_from(
    name: str,
    origin: str,
    document: files.Document,
    tables: Mapping[str, str | None],
    shapes: str | None = None,
) -> ScenarioInputs:
    """From a scenario's keys and the text of each of its tables."""
    texts: dict[str, Source | None] = {kind: text or None for kind, text in tables.items()}
    return _assemble(name, origin, document, _Sources({}, texts, shapes), None)


def _replacements(data: Data | None, settings: Settings) -> dict[str, Source]:
    named = table_files(settings)
    if data is None:
        return {}
    if isinstance(data, Mapping):
        refuse("data", [f"no table '{k}'. {choices(k, named)}" for k in data if k not in named])
        return {k: Path(v) if isinstance(v, str | PathLike) else v for k, v in data.items()}
    folder, found = Path(data).expanduser(), dict[str, Source]()
    present = sorted(path for path in folder.glob("*") if path.suffix.lower() in TABLE_ENDINGS)
    for kind, file in named.items():
        wanted, sheet = file_and_sheet(Path(file))
        same = [path for path in present if path.stem.casefold() == wanted.stem.casefold()]
        if len(same) > 1:
            raise InputError(f"{data}: holds both {same[0].name} and {same[1].name}. Keep one.")
        if same:
            found[kind] = Path(f"{same[0]}#{sheet}") if sheet else same[0]
    names = ", ".join(Path(file).name for file in named.values())
    if not found:
        raise InputError(f"{data}: holds none of the scenario's tables ({names}). Check the path.")
    read = {file_and_sheet(Path(str(path)))[0] for path in found.values()}
    if unused := [path.name for path in present if path not in read and path.suffix != ".txt"]:
        message = f"{data}: {', '.join(unused)} not read. The scenario's tables are {names}."
        warnings.warn(message, UserWarning, stacklevel=5)
    return found


def _is_missing_file(source: Source) -> bool:
    return isinstance(source, Path) and not file_and_sheet(source)[0].exists()


def _read(
    kind: str, source: Source | None, settings: Settings, earlier: Mapping[str, Table]
) -> Table:
    match source:
        case Table():
            return read_scenario_table(kind, source.to_csv(), source.source, settings, earlier)
        case str():
            return read_scenario_table(kind, source, f"the stored {kind} table", settings, earlier)
        case None:
            raise InputError(f"data.{kind}: this table was not loaded before. Pass it in `data`.")
    table = read_scenario_table(kind, *table_text(source, kind), settings, earlier)
    for doubt in table.doubts:
        warnings.warn(f"{table.source}: {doubt}", UserWarning, stacklevel=5)
    return table
