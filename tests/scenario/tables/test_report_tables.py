"""Tables as they stand in reports and in Excel's pivots."""

from functools import cache

import pytest
import toy

import hakesim as hs
from hakesim.scenario.loading import load_inputs
from hakesim.scenario.tables.reader import read_scenario_table

HEAD, ROWS = "Year,Trawl (t),Line (t),Net (t)", "\n2014,1200,500,100\n2015,1400,600,200\n"
BARE = "\nYear,Trawl,Line,Net" + ROWS
TONNES = [100, 200, 500, 600, 1200, 1400]
stock = cache(lambda: load_inputs(toy.scenario()))
sampled = cache(lambda: load_inputs(toy.sampled()))


def read(kind, text):
    inputs = stock() if kind == "catch" else sampled()
    return read_scenario_table(kind, text, kind, inputs.settings, inputs.tables)


@pytest.mark.parametrize(
    ("unit", "kt"),
    [
        *((unit, 1) for unit in ["tonnes x 1000", "×1000 t", "milliers de tonnes", "kilo tonnes"]),
        *((unit, 1e-3) for unit in ["1000 kg", "tonn", "toneladas", "tonnes live weight"]),
    ],
)
def test_a_unit_keeps_its_multiplier_in_a_title_or_a_header(unit, kt):
    for text in (f"Landings ({unit})" + BARE, HEAD.replace("(t)", f"({unit})") + ROWS):
        assert sorted(read("catch", text).rows.catch / kt) == pytest.approx(TONNES)


@pytest.mark.parametrize("unit", ["100 t", "tonnes x 100", "short tons"])
def test_a_title_in_another_mass_is_not_taken_for_tonnes(unit):
    with pytest.raises(hs.InputError, match="unit of column 'trawl' is unclear"):
        read("catch", f"Landings ({unit})" + BARE)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        (HEAD + ROWS + "Gesamt,2600,1100,300\nMedian,1300,550,150\nSD,141,71,71", ""),
        (HEAD + ROWS + "1 Provisional, 2 estimated", ""),
        (HEAD + ",Tot.\n2014,1200,500,100,1800\n2015,1400,600,200,2200", ""),
        (HEAD + ",ICES total\n2014,1200,500,100,1800\n2015,1400,600,200,2200", "for a total"),
        (HEAD + ROWS.replace("2015", "2015 (prelim.)").replace("600", "600 1)"), "footnote"),
        (BARE + "1) All in tonnes", "read in t"),
        ("Sum of catch_t,Column Labels,," + BARE.replace("Year", "Row Labels"), "read in t"),
        ("Catch (t),2014,2015\nTrawl,1200,1400\nLine,500,600\nNet,100,200", "read in t"),
        (
            "year,fleet,catch_t\n2014,trawl,1200\n2015,trawl,1400\n2014,line,500\n2015,line,600\n"
            "2014,net,100\n2015,net,200\n,trawl Total,2600",
            "",
        ),
        (
            ",Discards (t),Landings (t),,\nYear,Trawl,Trawl,Line,Net"
            + ROWS.replace(",1200", ",9,1200").replace(",1400", ",9,1400"),
            "'discards_t_trawl' is not read",
        ),
        (
            "Year,Trawl,,Line,,Net\n,Catch (t),Discards,Catch (t),Discards,Catch (t)\n"
            "2014,1200,9,500,0,100\n2015,1400,9,600,0,200",
            "'discards' is not read",
        ),
    ],
)
def test_catches_among_totals_marks_and_discards(text, doubt):
    table = read("catch", text)
    assert sorted(1000 * table.rows.catch) == pytest.approx(TONNES)
    assert [doubt in each for each in table.doubts] == [True] * bool(doubt)


@pytest.mark.parametrize(
    "text",
    [
        "Year,Abundance,CV,Biomass (t),CV\n2014,7,.5,2000,.15\n2015,8,.5,3000,.2",
        "Year,Abundance,CV,Biomass..t.,CV.1\n2014,7,.5,2000,.15\n2015,8,.5,3000,.2",
        "Year,Biomass (t),%CV\n2013,n.a.,.\n2014,2000,15\n2015,3000,20",
        "Year,2014,2015,Mean\nBiomass (t),2000,3000,2500\nRSE (%),15,20,17.5",
    ],
)
def test_a_survey_takes_the_cv_of_its_biomass(text):
    table = read("survey", text)
    assert [*table.rows.biomass, *table.rows.se] == pytest.approx([2, 3, 0.3, 0.6])
    assert not table.doubts


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("survey", "Year,Biomass (t),Abundance,CV\n2014,2000,7,.5", "move it next to the biomass"),
        ("lengths", "year,source,age2,age3\n2001,trawl,3,4", "no column 'length'"),
        ("ages", "year,source,L2,L3\n2007,line,3,4", "no column 'age'"),
    ],
)
def test_a_column_is_not_taken_for_another_quantity(kind, text, message):
    with pytest.raises(hs.InputError, match=message):
        read(kind, text)


@pytest.mark.parametrize(
    ("kind", "text", "doubt"),
    [
        ("cpue", "Year,CPUE,Standardised CPUE\n2014,2,3", "the index to be fitted"),
        ("cpue", "Year,2014\nCPUE,2\nSigma,.3", "'2014_sigma' is not read"),
        ("cpue", "year,species_code,cpue\n2014,HAD,2", "head it 'species'"),
        ("catch", (HEAD + "\n2015,1.400,600,200").replace(",", "\t"), "If it marks thousands"),
    ],
)
def test_a_reading_that_may_not_be_meant_draws_a_warning(kind, text, doubt):
    (found,) = read(kind, text).doubts
    assert doubt in found


def test_percentages_beside_the_number_measured_are_the_composition():
    text = "year,source,length,n,sample_size,Freq (%)\n2001,trawl,25,8,8,25\n2001,trawl,35,8,8,75"
    assert read("lengths", text).rows.proportion.tolist() == [25, 75]
