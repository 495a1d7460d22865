"""Operating models from Report.sso: a real one, and a made-up one with areas and discards."""

import lzma
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import hakesim as hs

PETRALE = Path(__file__).parents[4] / "shared" / "data" / "ss3" / "petrale-simplified"
pytestmark = pytest.mark.filterwarnings("ignore::hakesim.ResultWarning")
AGES = np.arange(6)
M, MASS = np.array([[0.3], [0.4]]), np.outer([1, 0.8], 0.2 + 0.5 * AGES)
SELECTED, KEPT = np.array([0, 0.2, 0.7, 1, 1, 1]), np.array([0, 0.1, 0.6, 1, 1, 1])
DEAD, FECUND = SELECTED * (KEPT + 0.5 * (1 - KEPT)), MASS[0] * (AGES > 1)
F, LEAVING = np.array([0.3, 0.1]), np.array([0.05 * AGES, 0.1 + 0 * AGES])  # by area, and new age


def a_year(numbers, f):
    """In thousands, over area, sex and age: mid-year, a year on, and each area's catch in t."""
    total = M + f[:, None, None] * DEAD
    alive = numbers * np.exp(-total)
    aged = np.concatenate(
        [0 * alive[..., :1], alive[..., :-2], alive[..., -2:].sum(-1)[..., None]], -1
    )
    moving = aged * LEAVING[:, None]
    following = aged - moving + moving[::-1]
    following[..., 0] = [[300], [200]]
    catch = f * (numbers * (1 - np.exp(-total)) / total * SELECTED * KEPT * MASS).sum((1, 2))
    return numbers * np.exp(-total / 2), following, catch


def made_up_report():
    def row(*parts):
        return " ".join(
            f"{x:.6g}" if isinstance(x, float) else str(x)
            for x in np.hstack([np.array(p, object) for p in parts])
        )

    numbers, by_year = np.zeros((2, 2, 6)), {}
    for _ in range(200):
        numbers = a_year(numbers, 0 * F)[1]
    series, at_age = [], []
    for year, era in {
        1998: "VIRG",
        1999: "INIT",
        2000: "TIME",
        2001: "TIME",
        2002: "TIME",
        2003: "FORE",
    }.items():
        f = F * (year > 1999)
        middle, following, catch = by_year[year] = a_year(numbers, f)
        for area in range(2):
            own = np.ravel(np.c_[catch, f] * (np.arange(2) == area)[:, None])
            series.append(
                row(area + 1, year, era, numbers[area, 0] @ FECUND, numbers[area, :, 0].sum(), own)
            )
            for sex in range(2):
                at_age += [
                    row(area + 1, sex + 1, sex + 1, year, w, era, x[area, sex])
                    for w, x in (("B", numbers), ("M", middle))
                ]
        numbers = following
    factors = {
        "Asel2": SELECTED,
        "bodywt": MASS,
        "sel_nums": SELECTED,
        "sel*ret_nums": SELECTED * KEPT,
    }
    factors |= {"dead_nums": DEAD, "sel*wt": SELECTED * MASS, "sel*ret*wt": SELECTED * KEPT * MASS}
    stated = "N_seasons: 1,Spawn_month: 1,N_areas: 2,Start_year: 2000,End_year: 2002,N_sexes: 2"
    lines = [
        "#V3.30.22.00;_safe;\nDEFINITIONS report:1",
        *stated.split(","),
        "Max_age: 5\nEmpirical_wt_at_age(0,1): 1",
        "Fleet fleet_type timing area survey_units survey_error Fleet_name",
        "1 1 -1 1 1 0 North\n2 1 -1 2 1 0 South",
        "\nPARAMETERS report:5\n1 SR_BH_steep 0.99 _\n2 SR_sigmaR 0 _",
        row("\nMOVEMENT report:13\nSeas GP Source_area Dest_area minage maxage", AGES),
        *(row(1, 1, area + 1, 2 - area, 1, 5, LEAVING[area]) for area in range(2)),
        "\nTIME_SERIES report:16",
        "Area Yr Era SpawnBio Recruit_0 retain(B):_1 F:_1 retain(B):_2 F:_2",
        *series,
        "\nSPAWN_RECRUIT report:19\n4 # SR_Function",
        row("\nAGE_SELEX report:32\nFactor Fleet Yr Morph", AGES),
        row("Fecund NA 2003 1", FECUND),
        *(
            row(n, fleet, 2003, g + 1, (x + 0 * MASS)[g])
            for n, x in factors.items()
            for fleet in (1, 2)
            for g in range(2)
        ),
        row("\nNUMBERS_AT_AGE report:35\nArea Sex Morph Yr Beg/Mid Era", AGES),
        *at_age,
        "\nBiology_at_age_in_endyr report:47\nMorph int_Age M Wt_Beg",
        *(row(g + 1, age, M[g], MASS[g, age]) for g in range(2) for age in AGES),
    ]
    return "\n".join(lines) + "\n", by_year[2003]


def test_a_model_with_areas_sexes_and_discards_goes_on_as_ss3_would(tmp_path):
    text, (_, following, catch) = made_up_report()
    (tmp_path / "Report.sso").write_text(text)
    model = hs.operating_model(tmp_path, replicates=1)
    assert model.fleet.values.tolist() == ["north", "south"] and model.start_year == 2003
    later = hs.advance(model, effort=1)
    assert_allclose(
        1000 * later.numbers.squeeze().transpose("region", "sex", "age"), following, rtol=1e-4
    )
    assert_allclose(1000 * later.past_catch[-1].squeeze(), catch, rtol=1e-4)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("N_seasons: 1", "N_seasons: 4", "has seasons"),
        ("Spawn_month: 1", "Spawn_month: 3.5", "spawning after the start of the year"),
        ("4 # SR_F", "7 # SR_F", "stock-recruit function 7"),
        ("2 1 -1 2", "2 2 -1 2", "south is a predator or a bycatch fleet"),
        ("\nMOVEMENT", "\nMOVES", "misses SS3's own numbers in 2003"),
        (r"\n(\d \d) 0.3 ", r"\n\1 0.6 ", "misses SS3's own catches in 2003"),
        ("\nNUMBERS_AT_AGE", "\nNUMBERS", "has no NUMBERS_AT_AGE. Run SS3 with its detailed"),
        ("#V3.30", "#V3.24", "is not the Report.sso of Stock Synthesis 3.30"),
    ],
)
def test_what_cannot_be_held_or_does_not_add_up_is_refused(old, new, message, tmp_path):
    (tmp_path / "Report.sso").write_text(re.sub(old, new, made_up_report()[0]))
    with pytest.raises(hs.InputError, match=message):
        hs.operating_model(tmp_path / "Report.sso")


@pytest.mark.peers
@pytest.mark.skipif(not PETRALE.is_dir(), reason="the SS3 models are not distributed")
def test_petrale_has_ss3s_reference_points_forecast_and_dynamic_b0():
    text = lzma.decompress((PETRALE / "Report.sso.xz").read_bytes()).decode()

    def theirs(label):
        return float(re.findall(rf"\n{label} +(\S+)", text)[-1]) / 1000

    model = hs.operating_model(PETRALE, replicates=2, values={"recruitment_sd": 0.0})
    points = hs.reference_points(model).isel(replicate=0, species=0)
    for point, label in (("msy", "MSY"), ("spr30", "SPR")):
        own = points.sel(point=point)
        assert_allclose(
            [own.spawning_biomass, own.catch],
            [theirs(f"SSB_{label}"), theirs(f"Dead_Catch_{label}")],
            rtol=2e-5,
        )
    assert points.dynamic_unfished_spawning_biomass == pytest.approx(theirs("2023 FORE"), rel=1e-5)
    runs = hs.project(
        model, {"as SS3": hs.constant_effort(fishing_mortality=0.103136 + 0.0476058)}, years=1
    )
    found = [runs[name][0, 0, 0].sum() for name in ("spawning_biomass", "recruitment", "catch")]
    assert_allclose(found, [*map(theirs, ["SSB_2023", "Recr_2023", "ForeCatch_2023"])], rtol=2e-5)

    # The same from our own fit of its input files.
    fit = hs.fit(hs.read_ss3(PETRALE, start="estimates"))
    unfished = text.partition("Spawning_Biomass_Report_1")[2].partition("NUMBERS")[0]
    expected = np.array(re.findall(r"TIME +(\S+)", unfished), float) / 1000
    assert_allclose(
        hs.reference_points(fit).dynamic_unfished_spawning_biomass[0], expected, rtol=1e-3
    )
