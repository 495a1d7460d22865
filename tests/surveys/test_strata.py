from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hakesim as hs

SHARED = Path(__file__).parents[3] / "shared" / "data" / "paired-hauls"
STATION = {"date": "2020-02-03", "latitude": -33.0, "longitude": 17.0}
HAULS = pd.DataFrame(
    STATION
    | {
        "haul": list("ABCDE"),
        "depth_m": [50, 100, 150, 900, 60],
        "swept_area_km2": [1, 2, 1, 1, None],
    }
)
LENGTHS = pd.DataFrame(
    {
        "haul": list("AABCE"),
        "species": "cod",
        "length_cm": [10, 20, 20, 10, 10],
        "count": [2, 2, 16, 5, 9],
    }
)


def test_strata_against_a_worked_example():
    with pytest.warns(hs.ResultWarning, match=r"left out \(no swept_area\): E"):
        hauls = hs.read_hauls(HAULS, LENGTHS, species="Cod")
    strata = hs.stratify(
        hauls, {"shallow": (0, 100), "deep": (100, 200), "none": (200, 300)}, mass=(1, 1)
    )
    assert list(strata.hauls) == [2, 1, 0] and strata.attrs["hauls_outside"] == 1
    np.testing.assert_allclose(strata.density, [6, 5, np.nan])
    np.testing.assert_allclose(strata.density_se, [2, np.nan, np.nan])
    np.testing.assert_allclose(strata.proportion[0], [1 / 6, 5 / 6])
    assert strata.biomass_density[0] == pytest.approx(110e-9)


def test_standard_errors_match_the_spread_over_simulated_surveys():
    rng, count, surveys = np.random.default_rng(1), 40, 400
    names = np.arange(count * surveys)
    hauls = pd.DataFrame(
        STATION | {"haul": names, "depth_m": 1 + names // count, "swept_area_km2": 1}
    )
    school = rng.gamma(3, size=len(names))
    lengths = pd.concat(
        pd.DataFrame(
            {"haul": names, "species": "cod", "length_cm": cm, "count": rng.poisson(mean * school)}
        )
        for cm, mean in ((10, 3), (20, 8))
    )
    strata = hs.stratify(
        hs.read_hauls(hauls, lengths, species="cod"), {str(n): (n, n + 1) for n in range(surveys)}
    )
    for name in ("density", "proportion"):
        np.testing.assert_allclose(
            strata[f"{name}_se"].mean("region"), strata[name].std("region"), rtol=0.1
        )


@pytest.mark.parametrize(
    ("hauls", "lengths", "message"),
    [
        (HAULS.assign(date="03/02/2020"), LENGTHS, "year-month-day"),
        (HAULS.assign(haul="A"), LENGTHS, "repeats haul 'A'"),
        (HAULS.assign(swept_area_km2=0), LENGTHS, "every haul is left out"),
        (HAULS[1:], LENGTHS, "haul 'A' is not in"),
        (HAULS, LENGTHS.assign(species="cods"), "Did you mean 'cods'"),
    ],
)
def test_bad_hauls_are_named(hauls, lengths, message):
    with pytest.raises(hs.InputError, match=message):
        hs.read_hauls(hauls, lengths, species="cod")


@pytest.mark.peers
@pytest.mark.skipif(not SHARED.is_dir(), reason="the paired hauls are not distributed with hakesim")
def test_the_real_hauls_keep_their_fish_and_are_not_mixed_across_gears():
    hauls = hs.read_hauls(
        SHARED / "hauls.csv", SHARED / "lengths.csv", species="paradoxus", effort="duration"
    )
    raw = pd.read_csv(SHARED / "lengths.csv")
    assert hauls["count"].sum() == pytest.approx(raw["count"][raw.species == "paradoxus"].sum())
    with pytest.raises(hs.InputError, match="mix the gears"):
        hs.stratify(hauls, {"all": (0, 600)})


def test_stated_areas_give_each_years_total():
    hauls = pd.DataFrame(
        {
            "year": [2001] * 5 + [2002] * 2,
            "latitude": [40, 40, 44, 44, 44, 40, 40],
            "catch_t": [1, 3, 2, 4, 6, 5, 7],
        }
    ).assign(longitude=-125, depth_m=[60, 150, 60, 60, 150, 60, 60], swept_area_km2=1)
    strata = pd.DataFrame(
        [
            ("south", 50, 100, 32, 42, 4e4),
            ("south", 100, 200, 32, 42, 6e4),
            ("north", 50, 200, 42, 49, 3e5),
        ],
        columns=["stratum", "min_depth_m", "max_depth_m", "min_lat", "max_lat", "area_ha"],
    )
    hauls = hs.read_hauls(hauls, species="cod")
    with pytest.warns(hs.ResultWarning, match=r"only part of the area in 2002 \(25%\)"):
        totals = hs.stratify(hauls, strata)
    np.testing.assert_allclose(totals.biomass, [1 * 2 + 3 * 4, 6])
    np.testing.assert_allclose(totals.biomass_se, [np.sqrt(1 + 9 * 4 / 3), 1])
    with pytest.raises(hs.InputError, match="must not overlap"):
        hs.stratify(hauls, strata.assign(max_lat=49))
    with pytest.raises(hs.InputError, match=r"beyond 90°.* row of totals"):
        hs.stratify(hauls, pd.concat([strata, strata.sum().to_frame().T], ignore_index=True))
    with pytest.raises(hs.InputError, match="has none for 'deep'"):
        hs.stratify(hauls, {"shelf": (0, 100), "deep": (100, 200)}, areas={"shelf": 5})


def test_what_is_not_hauls_or_a_mass_is_refused():
    hauls = hs.read_hauls(HAULS[:4], LENGTHS[:4], species="cod")
    with pytest.raises(hs.InputError, match="must be a Dataset from read_hauls"):
        hs.stratify(HAULS, [100])
    with pytest.raises(hs.InputError, match="count that is missing"):
        hs.stratify(hauls.where(hauls.depth < 500), [100])
    with pytest.raises(hs.InputError, match="mass: must be two numbers"):
        hs.stratify(hauls, [100], mass=0.006)
