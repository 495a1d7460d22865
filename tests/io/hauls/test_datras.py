import zipfile
from pathlib import Path

import numpy as np
import pytest

import hakesim as hs
from hakesim.cli.main import app

SHARED = Path(__file__).parents[4] / "shared" / "data" / "datras"
KEY = "Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
# Made up: counts per hour, millimetres, a subsample, two codes, an empty and an invalid haul.
EXCHANGE = f"""RecordType,{KEY},SpecCode,SubFactor,LngtCode,LngtClas,HLNoAtLngt
HL,2020,1,X,S,G,1,1,111,2,1,30,4
HL,2020,1,X,S,G,1,1,222,1,0,305,6
HL,2020,1,X,S,G,2,2,111,1.5,.,129,2
HL,2020,1,X,S,G,2,2,999,1,1,30,50
HL,2020,1,X,S,G,4,4,111,1,1,30,7
RecordType,{KEY},month,Day,HaulDur,ShootLat,ShootLong,Depth,HaulVal,DataType,Distance,WingSpread
HH,2020,1,X,S,G,1,1,2,13,30,55.5,-9.0000,80,V,C,3000,20
HH,2020,1,X,S,G,2,2,2,14,10,55.5,4.5,-9,V,R,-9,20
HH,2020,1,X,S,G,3,3,2,14,30,55.5,4.5,80,V,R,2000,20
HH,2020,1,X,S,G,4,4,2,14,30,55.5,4.5,80,I,R,2000,20
"""


def read(path, **options):
    with pytest.warns(hs.ResultWarning):
        return hs.read_datras(path, **{"species": [111, 222]} | options)


def test_a_worked_example_zipped_or_not(tmp_path):
    (tmp_path / "survey.csv").write_text(EXCHANGE)
    with zipfile.ZipFile(tmp_path / "survey.zip", "w") as archive:
        archive.writestr("Exchange.csv", EXCHANGE.replace("\n", "\r\n"))
    hauls = read(tmp_path / "survey.zip")
    assert hauls.identical(read(tmp_path / "survey.csv"))
    assert list(hauls.length) == [12, 30] and hauls.longitude[0] == -9
    np.testing.assert_allclose(hauls["count"], [[0, 7], [3, 0], [0, 0]])
    np.testing.assert_allclose(
        read(tmp_path / "survey.zip", effort="swept_area").effort, [0.06, 0.04]
    )
    short = read(tmp_path / "survey.zip", durations=(20, 40))
    assert short.attrs["left_out"] == ["2020:1:X:S:G:2:2", "2020:1:X:S:G:4:4"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("305,6", "305,6x", "row 3, column 'hlnoatlngt': '6X' is not a number"),
        ("1.5,.,", "1.5,-9,", "row 4: needs a LngtCode"),
        ("HL,2020,1,X,S,G,4,4", "HL,2020,1,X,S,G,5,5", "row 6: haul 2020:1:X:S:G:5:5 has no HH"),
        ("HL,2020,1,X,S,G,4", "HL.,2020,1,X,S,G,4", "row 6 is not an HH, HL or CA record"),
        ("305,6", "305", "row 3 has 12 cells, not 13"),
        ("305,6", "305,6,1", "row 3 has 14 cells, not 13"),
        ("HH,", "CA,", "no HH records"),
    ],
)
def test_bad_records_are_named(tmp_path, old, new, message):
    (tmp_path / "survey.csv").write_text(EXCHANGE.replace(old, new))
    with pytest.raises(hs.InputError, match=message):
        hs.read_datras(tmp_path / "survey.csv", species=[111, 222])


@pytest.mark.peers
@pytest.mark.skipif(not SHARED.is_dir(), reason="the DATRAS files are not distributed with hakesim")
@pytest.mark.parametrize(
    ("file", "species", "expected"),
    [
        ("BITS_2009.zip", [164712, 126436], (518, 190466.9, 32.057)),
        # Of the 518 valid hauls, 37 recorded only roundfish, and one did not measure its herring.
        ("BITS_2009.zip", [161722, 126417], (480, 1600427, 16.419)),
        ("Exchange1.zip", [164712, 126436], (398, 5194.85, 40.754)),
        ("Exchange1.zip", [161722, 126417], (398, 839320.2, 15.693)),
    ],
)
def test_real_files_match_the_r_packages_totals(file, species, expected):
    hauls = read(SHARED / file, species=species)
    at_length = hauls["count"].sum("haul")
    assert hauls.sizes["haul"] == expected[0]
    assert at_length.sum() == pytest.approx(expected[1], rel=1e-6)
    assert hauls.length.weighted(at_length).mean() == pytest.approx(expected[2], abs=5e-4)


@pytest.mark.peers
@pytest.mark.skipif(not SHARED.is_dir(), reason="the DATRAS files are not distributed with hakesim")
def test_stations_without_oxygen_are_zeros_even_if_they_were_not_trawled():
    hauls = read(SHARED / "BITS_2009.zip", species=164712, haul_validity=["V", "N"])
    assert hauls.sizes["haul"] == 518 + 37
    assert hauls["count"].sum() == pytest.approx(190466.9, rel=1e-6)


def test_the_command_passes_its_codes_on(tmp_path):
    (tmp_path / "survey.csv").write_text(EXCHANGE)
    arguments = ["geopop", tmp_path / "survey.csv", "--species", "111", "--classes", "10:40:10"]
    with pytest.raises(hs.InputError, match="haul_validity: unknown code 'Q'"):
        app([*map(str, arguments), "--haul-validity", "V, Q"], standalone_mode=False)
