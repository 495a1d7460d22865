"""The JSON Schema for editors takes what the loader takes, and catches the usual slips."""

import json
import random
import tomllib
from copy import deepcopy
from pathlib import Path

import by_age
import five_regions
import pytest
import ss3_model
import toy
from jsonschema import Draft7Validator

import hakesim as hs
from hakesim.scenario.copies import SCHEMA_FILE, copy_scenario
from hakesim.scenario.files import apply_changes, read_document, shipped_scenarios
from hakesim.scenario.inputs import scenario_texts
from hakesim.scenario.json_schema import json_schema
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.schema.settings import parse_settings

ROOT = Path(__file__).parents[2]
SIMPLE = ROOT / "examples" / "simple-stock" / "management.toml"
FILES = [*shipped_scenarios().values(), *sorted(ROOT.glob("examples/**/*.toml"))]
SCHEMA = json_schema()
VALIDATOR = Draft7Validator(SCHEMA)
FIRST_LINE = "#:schema ./scenario.schema.json\n"


def errors(document):
    return [f"{error.json_path}: {error.message}" for error in VALIDATOR.iter_errors(document)]


def simple(changes):
    return apply_changes(read_document(SIMPLE)[0], changes, "")


def loads(document):
    try:
        parse_settings(document, "")
    except hs.InputError:
        return False
    return True


def schemas_in(schema):
    yield schema
    for keyword, value in schema.items():
        if keyword in ("properties", "patternProperties", "definitions"):
            value = list(value.values())
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield from schemas_in(each)


def test_it_keeps_to_draft_7():
    Draft7Validator.check_schema(SCHEMA)
    for schema in schemas_in(SCHEMA):
        assert schema.keys() <= Draft7Validator.META_SCHEMA["properties"].keys()
        if "$ref" in schema:
            assert len(schema) == 1 and schema["$ref"].split("/")[-1] in SCHEMA["definitions"]


def test_every_table_and_key_is_described():
    tables = [SCHEMA, *(v for k, v in SCHEMA["definitions"].items() if "Complete" not in k)]
    for table in tables:
        assert table["title"] and table["description"], table["title"]
        for key, own in table["properties"].items():
            assert own["description"], f"{table['title']}: {key} needs a docstring under it"


def test_the_copy_in_the_manual_is_current():
    stored = json.loads((ROOT / "docs" / SCHEMA_FILE).read_text(encoding="utf-8"))
    assert stored == SCHEMA, "python -m hakesim.scenario.json_schema > docs/scenario.schema.json"


@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_scenarios_are_valid_as_written_and_as_merged(path):
    assert errors(tomllib.loads(path.read_text(encoding="utf-8"))) == []
    assert errors(read_document(path)[0]) == []


def test_an_imported_model_is_valid(tmp_path):
    few = {kind: ss3_model.default_parts()["data.ss"][kind][:3] for kind in ("lengths", "ages")}
    copy_scenario(hs.read_ss3(ss3_model.write_model(tmp_path / "ss3", **few)), tmp_path / "new")
    text = (tmp_path / "new" / "scenario.toml").read_text(encoding="utf-8")
    assert text.startswith(FIRST_LINE) and errors(tomllib.loads(text)) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"species.cod.mortality": "parameters.m * 2", "parameters.m": 0.1},
        {"remove": ["species.cod.mortality"], "species.cod.mortality.sexes.both": {"1": 0.5}},
        {"species.cod.mortality": {"blocks": {"2001": 0.3}}},
        {"indices.survey.species": "cod"},
        {"procedures.constant.shares": {"indices": "survey"}},
        {"fleets.line.selectivity_of": "trawl"},
        {"views.low": {"leads": True, "remove": ["ages"], "species.cod.mortality": 0.2}},
        {"factors.m.low": {"weight": 2, "species": {"cod": {"recruitment": {"sd": 0.4}}}}},
        {"procedures.full": {"rule": "assessment", "changes": {"model": {"max_age": 6}}}},
    ],
    ids=str,
)
def test_shorthands_are_valid(changes):
    assert loads(simple(changes)) and errors(simple(changes)) == []


@pytest.mark.parametrize(
    "changes",
    [
        {"modle": {}},
        {"model.max_ages": 8},
        {"model.max_age": "8"},
        {"model.max_age": 1},
        {"model.fishing": "baranov"},
        {"fleets.Long Line.selectivity_of": "trawl"},
        {"species.cod.mortality": -0.2},
        {"species.cod.mortality": {"estimated": True}},
        {"species.cod.mortality": {"estimate": "yes"}},
        {"species.cod.mortality": {"blocks": {"early": 0.3}}},
        {"species.cod.recruitment.steepness": [0.8]},
        {"procedures.constant.rule": "constant"},
        {"procedures.constant.target_tac": 12},
        {"procedures.target.reference_years": [2021]},
    ],
    ids=str,
)
def test_mistakes_are_invalid_with_or_without_extends(changes):
    document = simple(changes)
    assert not loads(document)
    assert errors(document) and errors(document | {"extends": "reference-2016"})


@pytest.mark.parametrize("where", ["views.low", "factors.m.low"])
def test_mistakes_in_changes_are_invalid(where):
    assert errors(simple({f"{where}.species.cod.mortalty": 0.2}))
    assert errors(simple({f"{where}.extends": "reference-2016"}))


@pytest.mark.parametrize(
    "key",
    [
        "model",
        "model.max_age",
        "species.cod.recruitment.steepness",
        "procedures.constant.rule",
        "procedures.constant.tac",
        "procedures.target.target_tac",
    ],
)
def test_only_a_file_that_extends_may_leave_out_a_key(key):
    document = simple({"remove": [key]})
    assert not loads(document) and errors(document)
    assert errors(document | {"extends": "reference-2016"}) == []


def places_in(table):
    for key, value in table.items():
        yield table, key
        if isinstance(value, dict):
            yield from places_in(value)


def test_what_the_loader_takes_is_valid():
    """Each mutant has a key taken out, changed, or added with the value of one from elsewhere."""
    rng = random.Random(1)
    documents = [simple({}), toy.document(), by_age.document("pulse"), five_regions.document()]
    documents = [json.loads(json.dumps(apply_changes({}, each, ""))) for each in documents]
    names = sorted({key for own in schemas_in(SCHEMA) for key in own.get("properties", ())})
    names.remove("hakesim_format")  # for which the loader takes `true`, as Python's 1
    values = [0, 1, 3, -1, 0.5, 2001, True, "cod", "ages", [], [1, 2], ["cod"], {}, {"value": 1}]
    taken = 0
    for _ in range(1500):
        document = deepcopy(rng.choice(documents))
        places = list(places_in(document))
        (table, key), (other, other_key) = rng.choices(places, k=2)
        if (kind := rng.random()) < 0.1:
            del table[key]
        else:
            value = rng.choice([deepcopy(other[other_key]), rng.choice(values)])
            table[key if kind < 0.5 else rng.choice(names)] = value
        if loads(document):
            taken += 1
            assert errors(document) == []
    assert taken > 100


def test_a_copy_names_its_schema_once_and_is_the_same_scenario(tmp_path):
    copy_scenario(SIMPLE, tmp_path / "first")
    copy_scenario(tmp_path / "first", tmp_path / "second")
    assert json.loads((tmp_path / "second" / SCHEMA_FILE).read_text(encoding="utf-8")) == SCHEMA
    for path in (tmp_path / "second").glob("*.toml"):
        text = path.read_text(encoding="utf-8")
        assert text.startswith(FIRST_LINE) and text.count("#:schema") == 1
    copied, original = (scenario_texts(load_inputs(each)) for each in (tmp_path / "second", SIMPLE))
    assert copied == original
