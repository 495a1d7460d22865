import pytest
from hypothesis import given
from hypothesis import strategies as st

from hakesim import InputError
from hakesim.io.tables import Column, parse_table
from hakesim.io.text import read_text

COLUMNS = [
    Column("year", "integer"),
    Column("fleet", "label"),
    Column("catch", "non_negative", units={"kt": 1.0, "t": 1e-3}),
]
EXPECTED = {"year": [1985, 1986], "fleet": ["côte", "line"], "catch": [1.5, 20.25]}


@pytest.mark.parametrize(
    "text",
    [
        "year,fleet,catch_kt\n1985,côte,1.5\n1986,line,20.25\n",
        "Catches, 2016\n\n Fleet ,YEAR,Catch (kt),note\nCÔTE,1985.0,1.5,x\n,,,\nline,1986,20.25,\n",
        "year;fleet;catch_kt\r\n1985;côte;1,5\r\n1986;line;20,25",
        "year\tfleet\tcatch_t\r1985\tcôte\t1500\r1986\tline\t20250\r",
        '"year","fleet","catch_kt"\n"1",1985,"côte",1.5\n"2",1986,"line",20.25\n',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_ordinary_files_read_as_clean_ones(tmp_path, text, encoding):
    path = tmp_path / "catch.csv"
    path.write_bytes(text.encode(encoding))
    assert parse_table(read_text(path), "catch.csv", COLUMNS).rows.to_dict("list") == EXPECTED


def test_all_bad_cells_are_named_at_once():
    text = "year,fleet,catch_kt\n1985,a,9e.768\n1986.5,a,1\n1987,a,-1\n1988,a,\n1989,a,1,5\n"
    with pytest.raises(InputError) as error:
        parse_table(text, "catch.csv", COLUMNS)
    for part in [
        "catch.csv: 5 problems",
        "row 2, column 'catch_kt': '9e.768' is not a number",
        "row 3, column 'year'",
        "row 4, column 'catch_kt': -1 is negative",
        "row 5, column 'catch_kt': the value is missing",
        "row 6: has 4 cells",
    ]:
        assert part in str(error.value)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,fleet,catch\n1985,a,1\n", "no column 'catch_kt' or 'catch_t'"),
        ("year,fleet,catch_kt,catch_t\n1985,a,1,1000\n", "Keep one"),
        ("year;fleet;catch_t\n1985;a;1,5\n1986;a;1.500\n", "one decimal mark"),
        ("year\tfleet\tcatch_t\n1985\ta\t2,400\n1986\ta\t900\n", "decimals or thousands"),
        ("year,fleet,catch_kt\n", "no rows"),
        ("", "no header"),
    ],
)
def test_ambiguous_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "catch.csv", COLUMNS)


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=5))
def test_numbers_survive_being_stored_as_text(catches):
    text = "year,fleet,catch_kt\n" + "".join(f"1990,a,{value!r}\n" for value in catches)
    again = parse_table(parse_table(text, "", COLUMNS).to_csv(), "", COLUMNS)
    assert again.rows.catch.tolist() == catches
