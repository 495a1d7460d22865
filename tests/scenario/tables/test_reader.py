"""A scenario's tables as people save them."""

import pandas as pd
import pytest
import toy

import hakesim as hs
from hakesim.scenario.loading import load_inputs


def objective(scenario):
    return toy.evaluate(scenario)[1].nll.item()


def test_species_by_an_alias_and_a_workbook_in_the_data_folder(tmp_path):
    changes = {f"{toy.COD}.aliases": ["G. morhua"], f"{toy.COD}.label": "Atlantic cod"}
    tables = toy.tables()
    tables["catch"].assign(species="g. Morhua ").to_excel(tmp_path / "Catch.xlsx")
    tables["cpue"].assign(species="Atlantic Cod").to_csv(tmp_path / "cpue.tsv", sep="\t")
    found = hs.load_scenario(toy.scenario(changes), data=tmp_path)
    assert "Catch.xlsx" in load_inputs(found).tables["catch"].source
    assert objective(found) == pytest.approx(objective(toy.scenario()))


@pytest.mark.parametrize("prefix", ["", "X", "len_"])
@pytest.mark.parametrize("as_shares", [False, True])
def test_wide_compositions_give_the_same_likelihood_as_long_ones(prefix, as_shares):
    long = toy.sampled()
    rows, sample = long.tables["lengths"], ["year", "source", "species", "gear"]
    rows["sample_size"] = rows.groupby(sample)["count"].transform("sum")
    rows["count"] /= rows.sample_size if as_shares else 1
    wide = rows.pivot(index=[*sample, "sex", "sample_size"], columns="length", values="count")
    wide.columns = [f"{prefix}{length:g}" for length in wide.columns]
    found = hs.load_scenario(long, data={"lengths": wide})
    assert objective(found) == pytest.approx(objective(long))
    assert objective(hs.load_scenario(found, changes={"title": "again"})) == objective(found)


def test_all_of_a_files_problems_come_at_once():
    rows = toy.tables()["catch"].reset_index(drop=True).astype({"catch_kt": object})
    rows.loc[0, "catch_kt"], rows.loc[1, "catch_kt"] = "9e.768", -2
    rows.loc[2, "fleet"], rows.loc[3, "year"], rows.loc[5, "year"] = "trawll", 1895, 1995
    with pytest.raises(hs.InputError) as error:
        toy.scenario(catch=rows)
    parts = ["5 problems", "'9e.768' is not", "-2 is negative", "mean 'trawl'", "1895 is outside"]
    assert all(part in str(error.value) for part in [*parts, "rows 6 and 7: repeat"])


def test_a_value_a_thousand_times_its_neighbours_draws_a_warning():
    rows = toy.tables()["catch"].reset_index(drop=True)
    rows.loc[24, "catch_kt"] *= 1000
    with pytest.warns(UserWarning, match="row 26: the catch of 2015 is 1,000 times that of 2014"):
        toy.scenario(catch=rows)


@pytest.mark.filterwarnings("error")
def test_the_shipped_tables_draw_no_warning():
    assert len(hs.load_scenario("reference-2016").tables["catch"]) == 488


@pytest.mark.parametrize("folder", [r"data\new", r"data\\new", r".\data\new"])
def test_a_scenario_with_a_byte_order_mark_and_windows_paths(tmp_path, folder):
    toy.write(tmp_path / "data" / "new")
    text = f'extends = "data\\new\\scenario.toml"\r\n[data]\r\nfolder = "{folder}"\r\n'
    (tmp_path / "mine.toml").write_bytes(text.encode("utf-8-sig"))
    assert objective(hs.load_scenario(tmp_path / "mine.toml")) == objective(toy.scenario())


@pytest.mark.parametrize("headers", [["15", "2S", "35"], ["15", "35", "45 or more"]])
def test_a_mistyped_class_in_a_wide_table_is_not_dropped(headers):
    wide = pd.DataFrame({"year": [2001], "source": "trawl"} | dict.fromkeys(headers, 5))
    with pytest.raises(hs.InputError, match="stands among those of lengths"):
        toy.scenario(toy.SAMPLED, lengths=wide)


@pytest.mark.parametrize(("header", "cell"), [(">40", "NA"), (">40", "0.4e0"), ("plus group", "3")])
def test_a_wide_tables_plus_group_is_not_dropped(header, cell):
    wide = pd.DataFrame(
        {"year": [2001, 2002], "source": "trawl", "20": 5, "30": 5, header: [cell, 2]}
    )
    with pytest.raises(hs.InputError, match="stands among those of lengths"):
        toy.scenario(toy.SAMPLED, lengths=wide)
