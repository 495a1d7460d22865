from datetime import datetime

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hakesim import InputError
from hakesim.errors import refuse
from hakesim.io.tables.columns import Column
from hakesim.io.tables.reader import parse_table, read_table
from hakesim.io.text import read_text

COLUMNS = [
    Column("year", "integer"),
    Column("fleet", "label"),
    Column("catch", "non_negative", units={"kt": 1.0, "t": 1e-3, "tonnes": 1e-3}),
]
EXPECTED = {"year": [1985, 1986], "fleet": ["côte", "line"], "catch": [1.5, 20.25]}


def parsed(text, columns=COLUMNS):
    table = parse_table(text, "catch.csv", columns)
    refuse(table.source, table.problems)
    return table.rows


@pytest.mark.parametrize(
    "text",
    [
        "year,fleet,catch_kt\n1985,côte,1.5\n1986,line,20.25\n",
        "Catches, 2016\n\n Fleet ,YEAR,Catch (kt),note\nCÔTE,1985.0,1.5,x\n,,,\nline,1986,20.25,\n",
        "year;fleet;catch_kt\r\n1985;côte;1,5\r\n1986;line;20,25",
        'year,fleet,catch_tonnes\n"1,985",côte,"1,500.0"\n1986,line,"20,250"\n',
        "year;fleet;catch_t\n1985;côte;1.500\n1986;line;20\u00a0250,0\n",
        ",year,fleet,catch_t\n7,1985,côte,1 500\n9,1986,line,20'250\n",
        "year\tfleet\tcatch_t\r1985\tcôte\t1500\r1986\tline\t20250\r",
        '"year","fleet","catch_kt"\n"1",1985,"côte",1.5\n"2",1986,"line",20.25\n',
    ],
)
@pytest.mark.filterwarnings("ignore:.*is not UTF-8")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_ordinary_files_read_as_clean_ones(tmp_path, text, encoding):
    path = tmp_path / "catch.csv"
    path.write_bytes(text.encode(encoding))
    assert parse_table(read_text(path), "catch.csv", COLUMNS).rows.to_dict("list") == EXPECTED


def test_all_bad_cells_are_named_at_once():
    text = "year,fleet,catch_kt\n1985,a,9e.768\n1986.5,a,1\n1987,a,-1\n1988,a,\n1989,a,1,5\n"
    with pytest.raises(InputError) as error:
        parsed(text)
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
        ("year;fleet;catch_t\n1985;a;1,5\n1986;a;1.500\n1987;a;2.5\n", "one decimal mark"),
        ("year;fleet;catch_t\n1985;a;1.500\n1986;a;900\n", "decimals or thousands"),
        ("year,fleet,catch_t\n1985,a,1,500\n", "has 4 cells"),
        ("yaer,fleet,catch_t\n1985,a,1\n", "Is it 'yaer'"),
        ('year,fleet,catch_t,note\n1985,a,1,"oh\n1986,a,1,x\n', "unclosed quote"),
        ("year\tfleet\tcatch_t\n1985\ta\t2,400\n1986\ta\t900\n", "decimals or thousands"),
        ("year,fleet,catch_kt\n", "no rows"),
        ("", "no header"),
    ],
)
def test_ambiguous_files_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


@given(st.lists(st.floats(0, 1e12), min_size=1, max_size=5))
def test_numbers_survive_being_stored_as_text(catches):
    text = "year,fleet,catch_kt\n" + "".join(f"1990,a,{value!r}\n" for value in catches)
    again = parse_table(parse_table(text, "", COLUMNS).to_csv(), "", COLUMNS)
    assert again.rows.catch.tolist() == catches


@given(st.integers(0, 10**11), st.sampled_from([",.", ".,", " ,", " .", "'."]))
def test_any_grouping_of_digits_gives_the_same_number(hundredths, marks):
    cell = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parsed(f"year;fleet;catch_kt\n1990;a;{cell}\n").catch.item() == hundredths / 100


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


SHEET = [
    ["Landings"],
    [],
    ["Year", "Fleet", "Catch (kt)"],
    [1985, "Côte", 1.5],
    [1986.0, "line", "20,25"],
]


def test_workbooks_and_data_in_memory_read_as_files_do(tmp_path):
    frame = pd.DataFrame(EXPECTED)
    cube = (1000 * frame.set_index(["year", "fleet"]).catch).to_xarray().assign_attrs(units="t")
    sources = [
        workbook(tmp_path / "one.xlsx", any=SHEET),
        workbook(tmp_path / "named.xlsx", notes=[["x"]], Catch=SHEET),
        f"{workbook(tmp_path / 'two.xlsx', notes=[['x', 1]], landings=SHEET)}#landings",
        frame.rename(columns={"catch": "catch_kt"}),
        cube,
        cube.to_dataset(),
    ]
    for source in sources:
        assert read_table(source, "catch", COLUMNS).rows.to_dict("list") == EXPECTED
    with pytest.raises(InputError, match="has the sheets notes, landings"):
        read_table(tmp_path / "two.xlsx", "catch", COLUMNS)


def test_a_workbooks_doubtful_cells_are_named_by_their_row(tmp_path):
    rows = [*SHEET[:3], [1985, "a", 1.234], [1986, "a", "1,234"], [1987, "a", "=C4*2"]]
    columns = [*COLUMNS[:2], Column("catch", "number", may_be_blank=True, units={"kt": 1})]
    table = read_table(workbook(tmp_path / "a.xlsx", catch=rows), "catch", columns)
    assert table.rows.catch.tolist() == [1.234]
    assert [problem[:5] for problem in table.problems] == ["row 5", "row 6"]


DATES = [Column("date", "date")]


@pytest.mark.parametrize(
    "pattern",
    ["%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%Y", "%B %d, %Y"],
)
@pytest.mark.parametrize("time", ["", " %H:%M", " %I:%M:%S %p"])
def test_dates_in_common_spellings(pattern, time):
    dates = [datetime(2004, 2, 3, *[15, 30] * bool(time)), datetime(2004, 9, 25)]
    text = "date\n" + "\n".join(f'"{date:{pattern}{time}}"' for date in dates)
    assert parsed(text, DATES).date.tolist() == [date.isoformat() for date in dates]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("03/02/2004\n01/09/2004", "could be either"),
        ("13/02/2004\n02/14/2004", "the other way"),
        ("13/02/04", "full year"),
        ("2004-02-30", "not a date"),
        ("38020", "not a date"),
    ],
)
def test_doubtful_dates_are_refused(cells, message):
    with pytest.raises(InputError, match=message):
        parsed(f"date\n{cells}", DATES)


def test_exported_text_is_not_a_formula_and_reads_back():
    table = parse_table("year,fleet,catch_kt\n1985,=1+1,2\n", "", COLUMNS)
    assert ",'=1+1," in table.to_csv() and parsed(table.to_csv()).fleet.item() == "=1+1"
