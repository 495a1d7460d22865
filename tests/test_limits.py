import zipfile

import pytest
import toy

import hakesim as hs
from hakesim import limits


@pytest.mark.parametrize(
    "changes",
    [
        {"model.first_year": -(10**9)},
        {"model.max_age": 10**9},
        {"model.lengths.step": 1e-9},
        {"model.regions": [f"r{n}" for n in range(5000)]},
    ],
)
def test_a_model_past_the_limits_is_refused_at_once(changes):
    with pytest.raises(hs.InputError, match="limit of"):
        toy.scenario(changes)


def test_files_and_projections_past_the_limits_are_refused(tmp_path, monkeypatch, toy_fit):
    with (tmp_path / "catch.csv").open("wb") as sparse:
        sparse.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(hs.InputError, match="bytes is over the limit"):
        toy.scenario(catch=tmp_path / "catch.csv")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10_000)
    with zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("exchange.csv", " " * 20_000)
    with pytest.raises(hs.InputError, match="unpacked is over"):
        hs.read_datras(tmp_path / "big.zip", species=1)
    with pytest.raises(hs.InputError, match="unpacked is over"):
        toy.scenario(catch=tmp_path / "big.zip")
    with pytest.raises(hs.InputError, match="replicates is over the limit"):
        hs.project(toy_fit, replicates=10**12)
    with pytest.raises(hs.InputError, match="Stream it to a store"):
        hs.project(toy_fit, replicates=10**7, years=1000)
