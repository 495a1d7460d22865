"""Values in an exchange file that can hardly be meant."""

import pytest

import hakesim as hs

KEY = "RecordType,Year,Quarter,Country,Ship,Gear,StNo,HaulNo"
TEXT = f"""{KEY},Month,Day,HaulDur,ShootLat,ShootLong,Depth,HaulVal,DataType,StdSpecRecCode
HH,2020,1,DK,A,TVL,1,1,3,1,{{duration}},55,15,{{depth}},V,R,1
{KEY},SpecCode,SpecVal,SubFactor,LngtCode,LngtClass,HLNoAtLngt
HL,2020,1,DK,A,TVL,1,1,126436,1,1,1,{{length}},10
"""


@pytest.mark.parametrize("column", ["duration", "depth", "length"])
def test_a_row_of_nines_draws_a_warning(tmp_path, column):
    values = {"duration": 30, "depth": 60, "length": 40, column: 9999}
    (path := tmp_path / "exchange.csv").write_text(TEXT.format(**values))
    with pytest.warns(UserWarning, match=f"column '{column}': 9999 looks like a code"):
        hs.read_datras(path, species=126436)
