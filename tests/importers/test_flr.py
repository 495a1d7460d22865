"""North Sea plaice, from FLR's own file, beside FLBRP's reference points."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hakesim as hs

SHARED = Path(__file__).parents[3] / "shared" / "data" / "plaice"
needs_plaice = pytest.mark.skipif(not SHARED.is_dir(), reason="the plaice are not distributed")


@pytest.fixture(scope="module")
def plaice():
    return hs.operating_model(SHARED / "ple4.RData", replicates=4)


@pytest.mark.peers
@needs_plaice
def test_its_reference_points_are_flbrps_to_their_three_figures(plaice):
    expected = json.loads((SHARED / "expected.json").read_text())
    points = hs.reference_points(plaice).isel(replicate=0, species=0)
    for name, published in expected["published"].items():
        own = points.sel(point=name.replace("virgin", "unfished"))
        found = [
            own.fishing_mortality,
            *(1000 * own[n] for n in ("catch", "recruitment", "spawning_biomass")),
        ]
        assert [float(f"{float(each):.3g}") for each in found] == published, name


@pytest.mark.peers
@needs_plaice
def test_it_starts_from_the_survivors_and_lands_what_baranov_gives(plaice):
    table = pd.read_csv(SHARED / "ple4.csv").set_index(["year", "age"]).sort_index()
    last, recent = table.loc[2017], table.loc[2015:2017]
    alive = (last["stock.n"] * np.exp(-last.m - last.harvest)).to_numpy() / 1000
    numbers = plaice.numbers[0].values.ravel()
    assert_allclose(numbers[1:], [*alive[:-2], alive[-2:].sum()])
    pattern = recent.harvest / recent.harvest.loc[:, 2:6].groupby("year").mean()
    fishing = 0.25 * pattern.groupby("age").mean()
    kept = (recent["landings.n"] / recent["catch.n"]).groupby("age").mean()
    caught = numbers * fishing / (fishing + 0.1) * (1 - np.exp(-fishing - 0.1))
    later = hs.advance(plaice, fishing_mortality=0.25)
    landed = (caught * kept * recent["landings.wt"].groupby("age").mean()).sum()
    assert later.past_catch[0, -1].item() == pytest.approx(landed, rel=1e-5)


@pytest.mark.parametrize("content", [b"", b"year,age\n1,2\n", b"\x1f\x8b\x08\x00broken"])
def test_a_file_that_is_not_rs_is_refused(content, tmp_path):
    (tmp_path / "stock.RData").write_bytes(content)
    with pytest.raises(hs.InputError, match="is not an R file that can be read"):
        hs.operating_model(tmp_path / "stock.RData")
