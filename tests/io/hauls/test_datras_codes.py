"""ICES's codes, one by one, on made-up hauls. The first has 10 cod; the second is varied."""

import warnings
import zipfile

import pandas as pd
import pytest

import hakesim as hs

COD = 126436
KEY = {"Survey": "BITS", "Quarter": 1, "Country": "DK", "Ship": "X", "Gear": "TVL", "Year": 2020}
STATION = {"Month": 3, "Day": 1, "HaulDur": 30, "ShootLat": 55.1, "ShootLong": 15.1}
STATION |= {"HaulLong": -9, "Depth": 60, "HaulVal": "V", "StdSpecRecCode": 1, "BySpecRecCode": 1}
STATION |= {"DataType": "R"}
FISH = {"SpecCodeType": "W", "SpecCode": COD, "SpecVal": 1, "TotalNo": -9, "SubFactor": 1}
FISH |= {"LngtCode": 1, "LngtClass": 30, "HLNoAtLngt": 10, "LenMeasType": 1, "ValidAphiaID": -9}
NOT_CODES = ["", -9, "NA", "X", 99]
UNMEASURED = {"LngtCode": -9, "LngtClass": -9, "HLNoAtLngt": -9}


def records(stations, fish):
    """HH and HL text, from the changes to each haul after the first, and to each of their rows."""

    def text(kind, usual, changes):
        rows = [{"RecordType": kind, **KEY, "StNo": 1, **usual, **each} for each in changes]
        return pd.DataFrame(rows, dtype=object).to_csv(index=False, lineterminator="\n")

    numbered = [{"HaulNo": n} | each for n, each in enumerate([{}, *stations], 1)]
    rows = [{"HaulNo": 1}, *({"HaulNo": 2} | each for each in fish)]
    return text("HH", STATION, numbered), text("HL", FISH, rows)


def summary(path, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        hauls = hs.read_datras(path, **{"species": COD} | options)
    return hauls, " ".join(str(each.message) for each in caught)


@pytest.fixture
def second(tmp_path):
    """The second haul's catch, or None if it is left out and named; and the warnings."""

    def read(station=(), fish=({},), others=(), **options):
        (tmp_path / "a.csv").write_text("".join(records([dict(station), *others], fish)))
        hauls, said = summary(tmp_path / "a.csv", **options)
        catches = hauls["count"].sum("length").to_series()
        assert catches.iloc[0] == 10
        if (name := "2020:1:DK:X:TVL:1:2") in hauls.attrs["left_out"]:
            assert name in said and name not in catches
            return None, said
        return catches.iloc[1], said

    return read


def test_ordinary_hauls_draw_no_warning(second):
    assert second() == (10, "") and second(fish=[]) == (0, "")
    assert second(fish=[{"SpecVal": "1.0", "LngtCode": "1.0", "TotalNo": 10}]) == (10, "")


@pytest.mark.parametrize("code", [*"ACIMNPS", *NOT_CODES])
def test_only_the_chosen_haul_validities_are_kept(second, code):
    catch, said = second({"HaulVal": code})
    assert catch is None and ("(invalid" in said) == (code == "I")
    assert ("too high" in said) == (code == "N")
    if code in NOT_CODES:
        with pytest.raises(hs.InputError, match="haul_validity: unknown code"):
            second(haul_validity=["V", code])
    else:
        assert second({"HaulVal": code}, haul_validity=["V", code]) == (10, "")


def test_a_station_without_oxygen_is_a_zero_whatever_else_it_lacks(second):
    untrawled = {"HaulVal": "N", "HaulDur": 0, "StdSpecRecCode": 0, "DataType": -9}
    catch, said = second(untrawled, [{"SpecCodeType": -9, "SpecCode": -9}], haul_validity="VN")
    assert catch == 0 and "median" in said


@pytest.mark.parametrize("code", [*range(11), *NOT_CODES])
def test_one_row_that_is_not_valid_makes_the_catch_unknown(second, code):
    fish = [{}, {"SpecVal": code, "LngtClass": 31}]
    assert second(fish=fish)[0] == (20 if code in (1, 10) else None)
    if code == 2:
        assert second(fish=[{}, {"SpecVal": code, "SpecCode": 7}]) == (10, "")
        assert second(fish=fish, species_validity=[1, 2]) == (20, "")


@pytest.mark.parametrize(
    ("code", "catch"), [("R", 20), ("S", 20), ("P", 20), ("C", 10), *((c, None) for c in NOT_CODES)]
)
def test_data_types(second, code, catch):
    assert second({"DataType": code}, [{"SubFactor": 2}])[0] == catch


@pytest.mark.parametrize("column", ["StdSpecRecCode", "BySpecRecCode"])
@pytest.mark.parametrize("code", [0, 2, 3, 4, 5, 6, *NOT_CODES])
def test_no_row_is_a_zero_only_if_the_species_was_recorded(second, column, code):
    assert second({column: code}, [])[0] is None
    if code == 0:
        assert second({column: code}, [], always_recorded=True)[0] == 0
        assert second({column: code})[0] == 10


@pytest.mark.parametrize(
    ("code", "country", "catch"), [(3, "DK", 0), (3, "SE", None), (0, "DK", None)]
)
def test_a_group_holds_the_species_that_its_country_recorded_in_it(second, code, country, catch):
    codes = {"StdSpecRecCode": code, "BySpecRecCode": 0}
    other = {"HaulNo": 3, "Country": country}
    assert second(codes, [other], [codes | other])[0] == catch


@pytest.mark.parametrize(
    ("code", "length", "expected", "warning"),
    [
        (".", 457, 45, ""),
        (0, 455, 45, ""),
        (1, 45, 45, ""),
        (2, 44, 44, "2 or 5 cm"),
        (5, 45, 45, "2 or 5 cm"),
        (9, 45, 45, "plus group"),
        (9, 450, 45, "plus group"),
    ],
)
def test_length_codes(tmp_path, code, length, expected, warning):
    text = records([{}], [{"LngtCode": code, "LngtClass": length}])
    (tmp_path / "a.csv").write_text("".join(text))
    hauls, said = summary(tmp_path / "a.csv")
    assert hauls["count"].sel(length=expected).values.tolist() == [0, 10]
    assert warning in said and bool(said) == bool(warning)


@pytest.mark.parametrize(
    "bad", [*({"LngtCode": c} for c in (-9, "X")), {"SubFactor": 0}, {"HLNoAtLngt": "1O"}]
)
def test_a_bad_row_refuses_the_file_only_if_its_haul_is_used(second, bad):
    with pytest.raises(hs.InputError, match="row 6"):
        second(fish=[bad])
    assert second({"HaulVal": "I", "Depth": "?"}, [bad, {"SpecCode": "?"}])[0] is None
    assert second({"HaulDur": 5}, [bad], durations=(15, 45))[0] is None
    assert second(fish=[bad | {"SpecVal": 0}])[0] is None


@pytest.mark.parametrize(
    ("station", "fish", "catch", "warning"),
    [
        ({}, [{"SubFactor": -9}], 10, "1 is assumed"),
        ({}, [{"TotalNo": 500}], 10, "TotalNo"),
        ({}, [{}, {}], 20, "repeat an earlier row"),
        ({}, [{"LenMeasType": 2}], 10, "LenMeasType 2"),
        ({}, [{"SpecCodeType": "X"}], 10, "SpecCodeType"),
        ({}, [{"SpecCodeType": "T", "SpecCode": 164712}], None, "SpecCodeType"),
        ({}, [{"SpecCodeType": "T", "SpecCode": 164712, "ValidAphiaID": COD}], 10, ""),
        ({}, [{}, UNMEASURED | {"TotalNo": 500}], None, "not measured"),
        ({}, [UNMEASURED], None, "not measured"),
        ({}, [{"HLNoAtLngt": -9}], None, "not measured"),
        ({}, [UNMEASURED | {"TotalNo": 0}], 0, ""),
        ({}, [{"LngtCode": 9, "LngtClass": 1}], None, "not measured"),
        ({"Depth": -9}, [{}], 10, "no depth"),
        ({"ShootLong": -9}, [{}], 10, "code for missing"),
        ({"ShootLong": -9, "HaulLong": -9.03}, [{}], 10, ""),
        ({"ShootLong": -9, "HaulLong": 15.1}, [{}], None, "no position"),
        ({"Day": -9}, [{}], None, "no position or date"),
        ({"StdSpecRecCode": -9, "BySpecRecCode": -9}, [{}], 10, "StdSpecRecCode"),
        ({"Year": 2021}, [], 0, "no HL records"),
        ({"Survey": "BTS", "HaulNo": 1}, [{"Survey": "BTS", "HaulNo": 1, "SubFactor": 3}], 30, ""),
    ],
)
def test_doubtful_records(second, station, fish, catch, warning):
    found, said = second(station, fish)
    assert found == catch and warning in said and bool(said) == bool(warning)


NEWER = "RecordHeader,Survey,Quarter,Country,Platform,Gear,Year,StationName,"
NEWER_HH = "Month,Day,HaulDuration,ShootLatitude,ShootLongitude,HaulLongitude,BottomDepth,"
NEWER_HH += "HaulValidity,StandardSpeciesCode,BycatchSpeciesCode,DataType,HaulNumber"
NEWER_HL = "SpeciesCodeType,SpeciesCode,SpeciesValidity,TotalNumber,SubsamplingFactor,LengthCode,"
NEWER_HL += "LengthClass,NumberAtLength,LengthType,Valid_Aphia,HaulNumber"


def test_every_layout_gives_the_same_hauls(tmp_path):
    hh, hl = records(
        [{}, {"BySpecRecCode": 0}, {}], [{"SubFactor": 2.5}, {"HaulNo": 4, "SpecVal": 0}]
    )
    (hh_head, hh_rows), (hl_head, hl_rows) = hh.split("\n", 1), hl.split("\n", 1)
    layouts = {
        "hh": hh,
        "hl": hl,
        "plain": hh + hl,
        "newer": f"{NEWER}{NEWER_HH}\n{hh_rows}{NEWER}{NEWER_HL}\n{hl_rows}",
        "long_header": f"{hh_head},EDOM,ReasonHaulDisruption\n{hh_rows}{hl}",
        "quoted": f"{hh}{hl_head},Name\n" + hl_rows.replace("\n", ',"Linnaeus, 1758"\n'),
        "numbered": "".join(f'"{n}",{line}\n' for n, line in enumerate((hh + hl).splitlines())),
        "reversed": "\n".join(",".join(line.split(",")[::-1]) for line in (hh + hl).splitlines()),
        "floats": hh + hl.replace(",2020,1,", ",2020.0,1.0,"),
        "semicolons": (hh + hl).replace(",", ";").replace(".", ","),
    }
    for name, text in layouts.items():
        (tmp_path / f"{name}.csv").write_text(text)
    with zipfile.ZipFile(tmp_path / "both.zip", "w") as archive:
        archive.writestr("HH.csv", hh), archive.writestr("HL.csv", hl)
    plain, *others = [tmp_path / f"{name}.csv" for name in list(layouts)[2:]]
    expected = summary(plain)[0]
    assert expected["count"].values.tolist() == [[10], [25]]
    for path in (*others, tmp_path / "both.zip", [tmp_path / "hl.csv", tmp_path / "hh.csv"]):
        assert summary(path)[0].identical(expected), path
    (tmp_path / "plain.csv").write_text(layouts["semicolons"].replace(";60;", ";1.060;"))
    with pytest.raises(hs.InputError, match="thousands separators"):
        summary(plain)
    with pytest.raises(hs.InputError, match="give both in a list"):
        summary(tmp_path / "hh.csv")
