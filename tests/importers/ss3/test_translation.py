"""What an invented SS3 model becomes, and what is refused."""

import numpy as np
import pytest
import ss3_model
import toy
from numpy.testing import assert_allclose
from ss3_model import TREATMENT, default_parts, line_of, parameter
from typer.testing import CliRunner

import hakesim as hs
from hakesim.cli.main import app
from hakesim.population.processes.selectivity.retention import Part

FEW = {kind: default_parts()["data.ss"][kind][:3] for kind in ("lengths", "ages")}
LENGTHS = np.arange(5, 78, 2)


def read(folder, **parts):
    return hs.read_ss3(ss3_model.write_model(folder / "model", **FEW | parts))


def at_length(scenario, source, year=0, part=Part.ALL):
    assessment, found = toy.evaluate(scenario)
    row = assessment.model.selectivity.rows[part, year, 0, 0, source]
    return found.rates.selectivity.at_length.reshape(-1, 2, len(LENGTHS))[row]


def logistic(midpoint, width):
    return 1 / (1 + 19 ** ((midpoint - LENGTHS) / width))


def test_one_message_lists_all_that_is_unsupported_with_file_and_line(tmp_path):
    parts = {
        "spawning_month": 7,
        "female_growth_rate": parameter(0.05, 0.8, 0.25, 3, block=(1, 2)),
        "biology_in_time": [parameter(0.05, 0.8, 0.25, 3, short=True)] * 2,
        "autocorrelation": parameter(-1, 1, 0.4),
        "f_method": [[1], [0.9]],
        "ballpark": "0.2 2005",
        "size_patterns": [[9, 0, 0, 0], [1, 0, 0, 0], [1, 0, 0, 0]],
        "trawl_selectivity": [parameter(0, 60, 1)] * 6,
    }
    with pytest.raises(hs.InputError, match="6 setting") as raised:
        read(tmp_path, **parts)
    for name in parts.keys() - {"biology_in_time", "trawl_selectivity"}:
        assert "{}, line {}:".format(*line_of(tmp_path / "model", name)) in str(raised.value)


def test_a_folder_is_written_out_as_the_same_scenario(tmp_path):
    scenario = read(tmp_path, steepness=parameter(0.2, 1, 0.6, 3, prior=(0.7, 0.1, 2)))
    outcome = CliRunner().invoke(
        app, ["init", str(tmp_path / "new"), "--from", str(tmp_path / "model")]
    )
    assert outcome.exit_code == 0
    written = hs.load_scenario(tmp_path / "new")
    assert written._inputs.settings.species == scenario._inputs.settings.species
    assert toy.evaluate(written)[1].nll == toy.evaluate(scenario)[1].nll
    assert_allclose(
        written.tables["catch"].catch_kt.sum(), np.sum([*ss3_model.CATCHES.values()]) / 1e3
    )
    with pytest.raises(hs.InputError, match="read_ss3"):
        hs.fit(tmp_path / "model")
    with pytest.raises(hs.InputError, match=r"no \.par file"):
        hs.read_ss3(tmp_path / "model", start="estimates")


@pytest.mark.parametrize(
    "function, values, expected",
    [(0, (0.1, -0.1), 30 * np.exp([0.1, -0.1])), (1, (2, 5), (32, 35)), (3, (2, 5), (32, 37))],
)
def test_a_mirror_follows_the_blocks_of_the_curve_that_it_mirrors(
    tmp_path, function, values, expected
):
    scenario = read(
        tmp_path,
        size_patterns=[[1, 0, 0, 0], [1, 0, 0, 0], [5, 0, 0, 1]],
        trawl_selectivity=[parameter(10, 60, 30, 2, block=(1, function)), parameter(1, 30, 8, 3)],
        survey_selectivity=[parameter(-1, 50, 4), parameter(-1, 50, -1)],
        selectivity_in_time=[parameter(-9, 9, value, 4, short=True) for value in values],
    )
    for year, midpoint in zip((0, 7, -1), (30, *expected), strict=True):
        assert_allclose(at_length(scenario, 2, year)[1], logistic(midpoint, 8) * (LENGTHS > 10))


def test_sex_offsets_and_retention_with_discard_mortality(tmp_path):
    curve = [parameter(10, 60, 30, 2), parameter(1, 30, 8, 3)]
    kept = [parameter(-99, 99, x) for x in (28, 2, 3, -4)]
    dying = [parameter(-99, 99, x) for x in (-50, 1, 0.25, 0)]
    male = [parameter(-9, 9, x, 2) for x in (-3, 2, 0.8)]
    patterns = [[1, 2, 3, 0], [1, 0, 0, 0], [1, 0, 0, 0]]
    scenario = read(tmp_path, size_patterns=patterns, trawl_selectivity=curve + kept + dying + male)
    selected, share = (
        0.8 * logistic(27, 10),
        1 / (1 + np.exp(-3)) / (1 + np.exp((24 - LENGTHS) / 2)),
    )
    assert_allclose(at_length(scenario, 0, part=Part.RETAINED)[1], selected * share)
    assert_allclose(at_length(scenario, 0, part=Part.DEAD)[1], selected * (share + (1 - share) / 4))


def test_offsets_from_females_and_eggs_in_the_unit_of_ss3(tmp_path):
    shifts = {
        f"male_{name}": parameter(-1, 1, 0)
        for name in ("length_young", "growth_rate", "cv_young", "cv_old")
    }
    shifts |= {
        "male_mortality": parameter(-1, 1, 0.2, 2),
        "male_length_old": parameter(-1, 1, -0.1),
    }
    eggs = {"fecundity_option": 2, "fecundity": [parameter(0, 1, 1e-6), parameter(0, 5, 4)]}
    scenario = read(tmp_path, offset_option=2, **shifts, **eggs)
    rates = toy.evaluate(scenario)[1].rates
    assert_allclose(rates.biology.mortality[0, 0, :, 3], [0.25, 0.25 * np.exp(0.2)])
    key, ages = rates.biology.length_key[0, 0, 0, 0], np.arange(13)
    output = key @ (1e-6 * LENGTHS**4 / (1 + np.exp(0.3 * (35 - LENGTHS)))) * (ages > 0)
    alive = np.exp(8.5 - 0.25 * ages) / 2 / np.where(ages == 12, 1 - np.exp(-0.25), 1)
    assert_allclose(rates.stock_recruit.unfished_spawning_biomass.item(), alive @ output)
    assert (
        hs.simulate(scenario, seed=1, process_error=False).truth.spawning_biomass.units
        == "SS3 egg units"
    )


def test_weights_and_rows_that_are_not_fitted(tmp_path):
    ghost = [2005, 7, -1, *FEW["lengths"][0][3:]]
    plain = toy.evaluate(read(tmp_path / "plain"))[1].components
    scenario = read(
        tmp_path,
        lengths=[*FEW["lengths"], ghost],
        length_treatments=[TREATMENT, TREATMENT, [*TREATMENT[:-1], 30]],
        variance_adjustments=[[4, 1, 0.5], [4, 3, 0.1]],
        max_lambda_phase=2,
        lambdas=[[4, 2, 1, 9, 1], [4, 2, 2, 3, 1], [5, 1, 1, 0, 1]],
    )
    weighted = toy.evaluate(scenario)[1].components
    for source, factor in {"trawl": 0.5, "line": 3, "survey": 30 / 60}.items():
        label = f"lengths {source} stock by sex"
        assert_allclose(weighted[label], factor * plain[label])
    assert "ages trawl stock by sex" in plain.keys() - weighted.keys()
    assert (
        "1 rows of lengths that SS3 does not fit are left out." in scenario._inputs.settings.notes
    )


def test_maturity_by_age_waits_for_the_first_mature_age_and_no_fish_lays_fewer_than_no_eggs(
    tmp_path,
):
    eggs = {"fecundity_option": 4, "fecundity": [parameter(-99, 1, -40), parameter(0, 5, 1)]}
    maturity = {"maturity_option": [[3], [1] * 13], "first_mature_age": 3}
    rates = toy.evaluate(read(tmp_path, **eggs, **maturity))[1].rates
    key, ages = rates.biology.length_key[0, 0, 0, 0], np.arange(13)
    output = key @ np.maximum(LENGTHS - 40, 0) * (ages >= 3)
    alive = np.exp(8.5 - 0.25 * ages) / 2 / np.where(ages == 12, 1 - np.exp(-0.25), 1)
    assert_allclose(rates.stock_recruit.unfished_spawning_biomass.item(), alive @ output)
