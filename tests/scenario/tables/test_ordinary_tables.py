"""Tables laid out as people lay them out give the rows of the plain ones."""

import warnings
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import toy
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.cell.rich_text import CellRichText, TextBlock
from openpyxl.cell.text import InlineFont

import hakesim as hs
from hakesim.io.tables.sources import table_text
from hakesim.scenario.files import shipped_scenarios
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.tables.reader import read_scenario_table

CATCH = [(2014, "line", 0.5), (2014, "net", 0.1), (2014, "trawl", 1.2)]
CATCH += [(2015, "line", 0.6), (2015, "net", 0.2), (2015, "trawl", 1.4)]
LONG = "year,fleet,catch_kt\n" + "".join(f"{y},{f},{c}\n" for y, f, c in CATCH)
WIDE = "\n2014,1200,500,100\n2015,1400,600,200\n"


def read(kind, source, scenario=None):
    """The checked table, from text with a line break in it or from any other source."""
    scenario = scenario or toy.scenario()
    text = source if isinstance(source, str) else table_text(source, kind)[0]
    return read_scenario_table(
        kind, text, kind, load_inputs(scenario).settings, load_inputs(scenario).tables
    )


def catches(table):
    return sorted((r.year, r.fleet, round(r.catch, 9)) for r in table.rows.itertuples())


def assert_same(table, expected):
    keys = [c for c in expected if c not in ("catch", "cpue", "biomass", "se", "count", "origin")]
    found, expected = (
        rows[list(expected)].sort_values(keys).reset_index(drop=True)
        for rows in (table.rows, expected)
    )
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)


@pytest.mark.parametrize(
    "text",
    [
        *(
            LONG.replace("catch_kt", header)
            for header in ["Catch..kt.", "Catch ('000 t)", "Landings (kt)*", "CatchKt", "catch-kt"]
        ),
        LONG.replace("catch_kt", "Catch in thousand tonnes").replace("year,fleet", "ï..Yr,Flotte"),
        LONG.replace("catch_kt", "catch\n,,(kt)"),
        LONG.replace("catch_kt", "catch_kt\n,,-"),
        LONG.replace("\n", ",kt\n").replace("catch_kt,kt", "catch,unit"),
        LONG.replace(",", " "),
        LONG.replace("catch_kt", "Kilotonnes") + "All provisional, see text, and so on",
        LONG + "Total,,4.0\nMean,,0.67\n",
        LONG + "2014,Total,1.8\n2015,All fleets,2.2\nTOTAL,trawl,2.6\nGrand total,,4\n",
        LONG.replace("2015,line", "Subtotal,,1.8\n2015,line") + "Subtotal,,2.2\n",
        LONG + "\n* 2015 is provisional, as are a, b, c\nSource: DFFE, 2021\n2015 is late\n",
        LONG.replace("0.5", "0.5,,revised").replace("0.1", "0.1,see the report"),
        LONG.replace("\n", ",,\n").replace("0.5,,", "0.5,,12") + ",,,,checked\n",
        LONG.replace("catch_kt", "catch_kt,,From the logbooks"),
        LONG.replace("2015,line", "year,fleet,catch_kt\n2015,line"),
        "Year,Trawl (t),Line (tonnes),Net..t." + WIDE,
        "year,catch_t_trawl,line catch [t],cod_net_t" + WIDE,
        ",trawl_t,line_t,net_t" + WIDE,
        '"trawl_t" "line_t" "net_t"' + WIDE.replace(",", " "),
        "year,trawl,line,net\n,t,t,t" + WIDE,
        "year,Catch (t),,\n,trawl,line,net" + WIDE,
        ",Catch (t),,\nyear,trawl,line,net" + WIDE,
        "year,trawl_t,Total (kt),line_kg,net_kt,TAC\n2014,1200,1.8,5e5,.1,9\n2015,1400,2.2,6e5,.2,9"
        "\nTotal,2600,4,1100000,0.3,\n",
        "fleet,unit,X2013,X2014,2015*,Total\ntrawl,kt,,1.2,1.4,2.6\nline,kt,-,.5,.6,1.1\n"
        "net,kt,NA,.1,.2,.3\nTotal,kt,,1.8,2.2,4\n",
        "X,catch_kt.2014,catch_kt.2015\ntrawl,1.2,1.4\nline,.5,.6\nnet,.1,.2\n",
    ],
)
def test_ordinary_catch_tables_are_read_without_a_warning(text):
    table = read("catch", text)
    assert catches(table) == CATCH and not table.doubts
    assert catches(read("catch", table.to_csv())) == CATCH


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("Landings, in tonnes\n\nyear,trawl,line,net" + WIDE, "read in t, as in the title"),
        ("year,trawl,line,net\n2014,1.2,.5,.1\n2015,1.4,.6,.2", "read in kt, a guess"),
        ("year,trawl,line,net" + WIDE + "All values in tonnes", "read in t, as in the title or"),
        ("Catch (tonnes)\n" + LONG, "elsewhere the table says t"),
        (
            LONG + "Total,,4.5",
            "row 8, column 'catch_kt': the total is 4.5, but its parts add up to 4.",
        ),
        (LONG + "2015,total,2.8", "the total is 2.8, but its parts add up to 2.2"),
        (
            "year,trawl_t,line_t,net_t,total_t\n2014,1200,500,100,1800\n2015,1400,600,200,2300",
            "row 3, column 'total_t': the total is 2300, but its parts add up to 2200",
        ),
        (LONG.replace("1.4", "1.4*").replace("2015,net", "2015†,net¹"), "row 6, 7: read without"),
        (LONG.replace("1.4", "1.4 (a)") + "(a) provisional", "row 7: read without"),
        (LONG.replace("2015,line", "New logbooks\n2015,line"), "row 5: 'New logbooks' is taken"),
        (LONG.replace("\n", ",1\n").replace("kt,1", "kt,Discards (t)"), "'discards_t' is not read"),
        ("year,trawl_t,line_t,net_t,discards" + WIDE.replace("0\n", "0,7\n"), "'discards' is not"),
    ],
)
def test_what_is_assumed_or_left_out_draws_one_warning(text, doubt):
    table = read("catch", text)
    assert catches(table) == CATCH
    assert len(table.doubts) == 1 and doubt in table.doubts[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LONG.replace("catch_kt", "catch"), "'catch' has no unit. Add the one"),
        (LONG.replace("catch_kt", "catch_n"), "numbers of fish, but a mass is needed"),
        (LONG.replace("catch_kt", "Catch (lb)"), "no unit that is read. Give the values as"),
        (LONG.replace("catch_kt", "cacth_t"), "Is it 'cacth_t'. If so, head it 'catch_t'"),
        (LONG.replace("year", "gear"), "no column 'year' .* Add it"),
        (
            LONG.replace("1.4", "-999"),
            "row 7.* stands for a missing value, give your best estimate",
        ),
        (LONG.replace("1.4", "1.4k"), "row 7.* not a number"),
        (LONG.replace("1.4", "1,4"), "row 7: has 4 cells"),
        (LONG.replace("2015,trawl,1.4", "2015;trawl;1.4"), "row 7: has 1 cells"),
        (LONG.replace("2015,trawl,1.4", "2015,trawl"), "row 7: has 2 cells"),
        (LONG.replace("\n", ",x\n").replace("1.4", "1,4"), "row 7: has 5 cells"),
        (LONG + "2013,Total,1.5", "row 8: no fleet in the scenario has fleet 'total'"),
        (LONG + "2015,net,0.3", "Add them up if they are parts"),
        ("year,trawl_t,line_t,nett_t" + WIDE, "'nett_t' holds numbers, but"),
        ("year,trawl_t,line_t,Trawl (t)" + WIDE, "are one series"),
        ("Catch in numbers\nyear,trawl,line,net" + WIDE, "unit of column 'trawl' is unclear"),
        ("year,trawl_t,line_t,net_t" + WIDE.replace("600", ""), "'line' has no cod catch for 2015"),
        ("year,trawl_t,line_t,net_t" + WIDE.replace("600", "6OO"), "row 3, column 'line_t'"),
    ],
)
def test_what_is_unclear_is_refused_with_the_right_advice(text, message):
    with pytest.raises(hs.InputError, match=message):
        read("catch", text)


@given(st.lists(st.integers(1, 10**6), min_size=6, max_size=6), st.booleans(), st.booleans())
def test_a_pivot_with_margins_gives_its_rows_once(tonnes, by_year, as_list):
    rows = pd.DataFrame(CATCH, columns=["year", "fleet", "catch_t"]).assign(catch_t=tonnes)
    index, columns = ("fleet", "year") if by_year else ("year", "fleet")
    scale = 1 if as_list else 1000  # without its name, the values have no unit
    pivot = rows.pivot_table(
        ["catch_t"] if as_list else "catch_t", index, columns, "sum", margins=True
    )
    table = read("catch", pivot / scale if as_list else (pivot / scale).rename_axis(None))
    assert catches(table) == [(y, f, t / 1000) for y, f, t in rows.to_numpy()]
    assert not any("add up" in doubt for doubt in table.doubts)


@pytest.mark.parametrize("kind", ["catch", "cpue", "survey"])
@pytest.mark.parametrize("spread", ["year", "species", "series", "series and species"])
def test_the_hake_tables_in_wide_forms(reference, tmp_path, kind, spread):
    rows, owner = reference.tables[kind], "survey" if kind == "survey" else "fleet"
    values = [name for name in rows if name.startswith(("catch", "cpue", "biomass", "se_"))]
    marks = ["coast", *{"catch": ["gear"], "cpue": [], "survey": ["season"]}[kind]]
    rows = rows.drop(columns=marks if "series" in spread else owner)
    columns = spread.replace("series", owner).split(" and ")
    index = [name for name in rows if name not in (*values, *columns)]
    wide = rows.pivot(index=index, columns=columns, values=values)
    wide.columns = [" ".join(map(str, each)) for each in wide.columns]
    wide.reset_index().to_excel(tmp_path / "wide.xlsx", index=False)
    table = read(kind, tmp_path / "wide.xlsx", reference)
    assert_same(table, load_inputs(reference).tables[kind].rows)
    assert not table.doubts


@pytest.mark.parametrize(
    "text",
    [
        "year,biomass_t,cv\n2014,2000,0.15\n2015,3000,0.2",
        "Year,Biomass (t),CV (%)\n2014,2000,15\n2015,3000,20%\n",
        "year;biomass_kt;C.V.\n2014;2;15%\n2015;3;20,0 %\n",
        "year,biomass_kt,se_t,cv\n2014,2,300,0.15\n2015,3,,0.2",
        "year,Biomass..t.,Std..Error..t.\n2014,2000,300\n2015,3000,600\nMean,2500,\n",
        "year,spring (t),CV\n2013,,\n2014,2000,0.15\n2015,3000,0.2",
        "survey,quantity,2014,2015\nspring,Biomass (t),2000,3000\nspring,CV,0.15,0.2",
    ],
)
def test_a_cv_stands_for_the_standard_error(text):
    table = read("survey", text)
    assert table.rows[["biomass", "se"]].to_numpy() == pytest.approx(np.array([[2, 0.3], [3, 0.6]]))
    assert not table.doubts and read("survey", table.to_csv()).to_csv() == table.to_csv()


def test_a_series_indexed_by_year():
    rows = read("cpue", pd.Series([2.0, 3.0], [2014, 2015], name="cpue")).rows
    assert rows.to_numpy().tolist() == [[2014, "cod", 2, "trawl"], [2015, "cod", 3, "trawl"]]


def test_a_large_minus_group_is_no_slip():
    assert not read(
        "lengths", "year,source,15,25,35,45,55\n2001,trawl,900,3,2,1,1", toy.sampled()
    ).doubts


def test_merged_cells_repeat_a_label_but_never_an_amount(tmp_path):
    frame = pd.DataFrame(CATCH, columns=["year", "fleet", "catch_kt"]).assign(species="cod")
    frame.set_index(["species", "year", "fleet"]).to_excel(path := tmp_path / "merged.xlsx")
    assert catches(read("catch", path)) == CATCH
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("D2:D3")
    book.save(path)
    with pytest.raises(hs.InputError, match="row 3, column 'catch_kt': the value is missing"):
        read("catch", path)


def test_a_workbook_with_percent_cells_raised_marks_and_a_sheet_of_notes(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Made in 2016"])
    sheet = book.create_sheet("Table 3")
    marked = CellRichText("3.5", TextBlock(InlineFont(vertAlign="superscript"), "1"))
    for row in (["Year", "Biomass (kt)", "CV (%)"], [2014, 2, 0.15], [2015, marked, 0.2]):
        sheet.append(row)
    sheet["C2"].number_format = sheet["C3"].number_format = "0%"
    book.save(tmp_path / "book.xlsx")
    rows = read("survey", tmp_path / "book.xlsx").rows
    assert [*rows.biomass, *rows.se] == pytest.approx([2, 3.5, 0.3, 0.7])


@pytest.mark.parametrize(
    ("kind", "text", "doubt"),
    [
        ("survey", "year,biomass_kt,cv\n2014,2,15\n2015,3,20", "are read as percent"),
        ("survey", "year,biomass_t,se\n2014,2000,300\n2015,3000,600", "read in t, as in the other"),
        (
            "survey",
            "year,biomass_kt,se_kt,cv\n2014,2,.3,.15\n2015,3,.6,.5",
            "row 3: the CV disagrees",
        ),
        (
            "survey",
            "year,biomass_kt,se_kt\n2014,2,.3\n2015,3,600",
            "row 3: the standard error is 200",
        ),
        ("survey", "year,biomass_kt,se_t\n2014,2,.3\n2015,3,.6", "row 2 and 1 more: the standard"),
        (
            "survey",
            "year,biomass_t,se_t\n2014,9999,900\n2015,8000,900",
            "row 2.* code for a missing",
        ),
        ("cpue", "year,cpue\n2013,60\n2014,999\n2015,70", "row 3, column 'cpue': 999 looks like"),
        ("cpue", "year,cpue\n2013,2\n2014,90\n2015,3", "row 3: the cpue of 2014 is 45 times"),
        ("cpue", "year,cpue\n2013,.002\n2014,2\n2015,3", "that of 2013 in row 2"),
        ("cpue", "year,cpue,cpue_se\n2014,2,.1\n2015,3,.1", "'cpue_se' is not read.*minimum_sd"),
        ("cpue", "year,trawl,CV\n2014,2,.1\n2015,3,.1", "'cv' is not read.*minimum_sd"),
        ("catch", "year,trawl_kt,line_kt,net_kt\n2015,95000,1,1", "row 2: a catch of 95,000 kt"),
        (
            "ages",
            "year,source,age,proportion\n2007,line,2,.3\n2007,line,3,7",
            "up to 7.3",
        ),
        ("lengths", "year,source,length,count\n2001,trawl,25,.3\n2001,trawl,35,.7", "to one fish"),
        (
            "lengths",
            "year,source,15,25,35,45,55\n2001,trawl,2,5,8000,7,1",
            "row 2: a count is 1,143",
        ),
        ("lengths", "year,source,15,25,Total\n2001,trawl,2,5,8", "the total is 8, but"),
        ("lengths", "year,source,15,25,Nsamp\n2001,trawl,2,5,8", "head it 'sample_size'"),
    ],
)
def test_values_that_can_hardly_be_meant_draw_one_warning(kind, text, doubt):
    (found,) = read(kind, text, toy.sampled()).doubts
    assert pd.Series([found]).str.contains(doubt).item()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,cpue\n2014,2\n2015,-999", "row 3.*leave the cell blank"),
        ("year,log_cpue\n2014,2\n2015,1", "Add it, or"),
        ("year,gear,cpue\n2014,line,2\n2015,line,1", "no fleet in the scenario has fleet 'line'"),
        ("year,taxon,cpue\n2014,ling,2\n2015,ling,1", "'ling' is unknown"),
    ],
)
def test_an_index_is_not_taken_for_what_it_is_not(text, message):
    with pytest.raises(hs.InputError, match=message):
        read("cpue", text)


@pytest.mark.parametrize(
    ("kind", "spread"),
    [
        ("lengths", "year"),
        ("lengths", "length"),
        ("ages", "year"),
        ("age_length_keys", "age"),
        ("age_length_keys", "length"),
        ("ageing_error", "read_age"),
    ],
)
def test_samples_in_wide_forms_with_totals(kind, spread):
    rows = (
        load_inputs(toy.sampled())
        .tables[kind]
        .rows.drop(columns=["origin", "sample_size"], errors="ignore")
    )
    amount = "count" if "count" in rows else "probability"
    index = [name for name in rows if name not in (amount, spread)]
    wide = rows.pivot_table(amount, index, spread, "sum", margins=True, margins_name="Total")
    table = read(kind, wide, toy.sampled())
    assert_same(table, rows)
    assert not table.doubts


@pytest.mark.parametrize(
    "text",
    [
        "year,fleet,X15.24,X25.34\n2001,trawl,3,4",
        "Year,Fleet,Length (cm),Number\n2001,trawl,15,3\n2001,trawl,25,4\n2001,trawl,Total,7",
        "year,length,trawl\n2001,15-24,3\n2001,25-34,4",
    ],
)
def test_lengths_under_other_headers(text):
    table = read("lengths", text, toy.sampled())
    assert table.rows[["length", "count"]].to_numpy().tolist() == [[15, 3], [25, 4]]
    assert not table.doubts


def test_haul_tables_with_totals_footnotes_and_r_headers(tmp_path):
    (tmp_path / "hauls.csv").write_text(
        "X,Haul.ID,Date,Latitude (°N),Lon..dd.,Depth..m.,Swept area (km²)\n"
        "1,A,2004-01-21,54.1,3.2,40,0.05\n2,B,2004-01-22,54.5,3.5,9999,0.06\n"
        ",Total,,,,,0.11\nSource: our own survey\n",
        "utf-8",
    )
    lengths = pd.DataFrame({"haul": ["A", "B", "Total"], "species": "cod", "X20": [1, 2, 3]})
    lengths = lengths.assign(X21=[4, 0, 4], Total=[5, 2, 7])
    with pytest.warns(UserWarning, match="row 3, column 'depth..m.': 9999 looks like") as seen:
        hauls = hs.read_hauls(tmp_path / "hauls.csv", lengths, species="cod")
    assert hauls["count"].values.tolist() == [[1, 4], [2, 0]] and len(seen) == 1
    assert hauls.effort.values.tolist() == [0.05, 0.06]


@pytest.mark.parametrize("name", [*shipped_scenarios(), Path("examples/new-stock")])
def test_no_shipped_table_draws_a_warning(name):
    root = Path(__file__).parents[3]
    with warnings.catch_warnings(action="error"):
        tables = load_inputs(name if isinstance(name, str) else root / name).tables
    assert tables and not any(table.doubts for table in tables.values())
