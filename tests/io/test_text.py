"""Text is kept as typed, and an encoding is never guessed silently."""

import tomllib

import pytest
import tomlkit
import toy
from hypothesis import given
from hypothesis import strategies as st

import hakesim as hs
from hakesim.io.text import decode
from hakesim.scenario.copies import copy_scenario
from hakesim.scenario.files import parse_document


@pytest.mark.parametrize(
    ("text", "encoding"),
    [("Мерлуза", "cp1251"), ("鳕鱼", "gbk"), ("メルルーサ", "shift_jis"), ("Côte", "mac_roman")],
)
def test_another_code_page_draws_a_warning_with_its_line(text, encoding):
    with pytest.warns(UserWarning, match="a.csv: is not UTF-8.* line 2 .* save the file as UTF-8"):
        decode(f"gear\r\n{text}\r\n".encode(encoding), "a.csv")


@pytest.mark.parametrize(
    "raw", ["Lüderitz é\nCôte".encode("cp1252"), "Lüderitz ".encode() + b"\xe9\nC\xc3\xb4te"]
)
def test_western_text_is_read_even_among_utf8(raw):
    with pytest.warns(UserWarning, match="line 1 has 'Lüderitz é'"):
        assert decode(raw, "a.csv") == "Lüderitz é\nCôte"


@pytest.mark.parametrize(
    "text",
    [
        r"""notes = ['We set catch = "C:\data\x.csv"']""",
        r'''title = "was \"x\", land = \"a\\b\""''',
        'title = """\nsurvey = "a\\tb" or so\n"""',
        "title = '''it's\nfolder = \"a\\b\"'''",
        r'match = { survey = "\u00e9t\u00e9" }',
    ],
)
def test_only_the_names_of_files_have_their_backslashes_turned(text):
    found = parse_document(f'{text}\n# it\'s\ncatch = "data\\new.csv"', "")
    assert found == tomllib.loads(text) | {"catch": "data/new.csv"}


@given(st.lists(st.sampled_from(["catch = ", '"', "'", "\\", "n", "#", "\n", "é"])).map("".join))
def test_any_note_survives_being_stored(note):
    assert parse_document(tomlkit.dumps({"notes": [note]}), "") == {"notes": [note]}


@pytest.mark.parametrize(
    ("line", "remedy"),
    [("title = “a”", "straight"), ("a =\u00a01", "no-break"), (r'title = "C:\data"', "single")],
)
def test_slips_of_typing_are_named(line, remedy):
    with pytest.raises(hs.InputError, match=remedy):
        parse_document(line, "")


@pytest.mark.parametrize("other", ["index.csv", "INDEX.csv"])
def test_a_copy_keeps_tables_of_one_name_apart(tmp_path, other):
    toy.write(tmp_path / "toy")
    for kind, name in (("cpue", "index.csv"), ("survey", other)):
        (tmp_path / kind).mkdir()
        (tmp_path / "toy" / f"{kind}.csv").rename(tmp_path / kind / name)
    (tmp_path / "mine.toml").write_text(
        f"extends = 'toy'\ndata.cpue = 'cpue/index.csv'\ndata.survey = 'survey/{other}'"
    )
    names = copy_scenario(tmp_path / "mine.toml", tmp_path / "copy")
    assert len({name.lower() for name in names}) == len(names)
    copied = hs.load_scenario(tmp_path / "copy").tables
    assert all(rows.equals(copied[kind]) for kind, rows in toy.scenario().tables.items())
