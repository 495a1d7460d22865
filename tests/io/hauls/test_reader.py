import numpy as np
import pandas as pd
import pytest

import hakesim as hs


@pytest.mark.parametrize(
    ("swapped", "message"), [(slice(None), "columns .* look swapped"), ([3], "row 5: its latitude")]
)
def test_swapped_latitude_and_longitude_are_refused(swapped, message):
    stations = hs.benguela_stations(30, [2000], latitudes=(-36, -28))
    hauls = stations.drop_dims("length").to_dataframe().reset_index()
    hauls = hauls.rename(columns={"depth": "depth_m", "effort": "swept_area_km2"})
    lengths = pd.DataFrame({"haul": hauls.haul, "species": "cod", "20": 3, "21": np.nan})
    assert hs.read_hauls(hauls, lengths, species="cod")["count"].sum() == 90
    places = ["latitude", "longitude"]
    hauls.loc[swapped, places] = hauls.loc[swapped, places[::-1]].to_numpy(copy=True)
    with pytest.raises(hs.InputError, match=message):
        hs.read_hauls(hauls, lengths, species="cod")


def test_the_lengths_of_one_species_need_no_column_for_it():
    place = {"date": "2020-01-05", "latitude": -33, "longitude": 17, "depth_m": 200}
    hauls = pd.DataFrame({"haul": ["a", "b"], "swept_area_km2": 0.05} | place)
    lengths = pd.DataFrame({"haul": "b", "length_cm": [20, 21], "count": [3, 4]})
    np.testing.assert_array_equal(
        hs.read_hauls(hauls, lengths, species="Hake")["count"], [[0, 0], [3, 4]]
    )


@pytest.mark.parametrize("marked", [0, 1])
def test_either_table_can_label_the_hauls_as_simulated(marked):
    place = {"date": "2020-01-05", "latitude": -33, "longitude": 17, "depth_m": 200}
    tables = [
        pd.DataFrame({"haul": ["a", "b"], "swept_area_km2": 0.05} | place),
        pd.DataFrame({"haul": "b", "length_cm": [20, 21], "count": [3, 4]}),
    ]
    assert hs.read_hauls(*tables, species="hake").data_origin == "observed"
    tables[marked]["origin"] = "Simulated"
    assert hs.read_hauls(*tables, species="hake").data_origin == "simulated"
