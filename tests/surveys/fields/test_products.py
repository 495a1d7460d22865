"""Products and exchange, on fields whose answers are known."""

import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import hakesim as hs
from hakesim.estimation.assessment import build_assessment
from hakesim.io.geodata.reader import read_land
from hakesim.scenario.loading import load_inputs
from hakesim.surveys.fields.movement import least_movement
from hakesim.surveys.fields.regions import region_shares, species_sizes, to_model_lengths

pytestmark = pytest.mark.filterwarnings("ignore:The field covers only part")
NAMES = {"abundance": "N", "year": "t", "length": "size", "latitude": "y", "longitude": "x"}


def gridded(values=None):
    """Fish on half-degree cells around South Africa, under names of their own."""
    labels = {
        "t": [2010, 2011],
        "size": np.arange(10.0, 80, 5),
        "y": np.arange(-37.25, -27, 0.5),
        "x": np.arange(13.25, 28, 0.5),
    }
    ones = xr.DataArray(np.ones([len(v) for v in labels.values()]), labels, name="N")
    return ones.copy(data=(ones * values(ones)).values) if values else ones


def moving_south(at):
    return np.exp(-0.1 * at["size"] - (at.y + 29 + at["size"] / 15) ** 2 / 8)


@pytest.fixture(scope="module")
def spatial():
    return hs.load_scenario("spatial-2013")


def test_every_source_gives_the_same_field(tmp_path):
    given = gridded(moving_south).isel(x=slice(4), y=slice(3))
    expected = hs.read_field(given, names=NAMES)
    given.transpose("x", "size", "t", "y").to_netcdf(tmp_path / "field.nc")
    given.isel(size=slice(None, None, -1)).to_zarr(tmp_path / "field.zarr", zarr_format=2)
    given.to_dataframe().sample(frac=1, random_state=1).to_csv(tmp_path / "field.csv")
    cells = given.stack(place=["y", "x"]).reset_index("place")
    for source in [*tmp_path.iterdir(), cells]:
        xr.testing.assert_allclose(hs.read_field(source, names=NAMES), expected)
    middles = given.assign_coords(size=given["size"] + 2.5)
    xr.testing.assert_allclose(hs.read_field(middles, names=NAMES, lengths="midpoints"), expected)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda a: a.rename(y="north"), "has no latitude"),
        (lambda a: a.where(a["size"] > 10), "missing or negative"),
        (lambda a: a.expand_dims(sex=2), "Select or sum the rest"),
        (lambda a: a.assign_coords(t=[2010.1, 2010.6]), "two times in one year"),
        (lambda a: a.assign_coords(size=a["size"].assign_attrs(units="mm")), "Convert it to cm"),
        (lambda a: a.assign_attrs(units="km-2"), "values='density'"),
    ],
)
def test_a_doubtful_field_is_refused(spoil, message):
    with pytest.raises(hs.InputError, match=message):
        hs.read_field(spoil(gridded()), names=NAMES)


def test_the_spectrums_slope_is_the_mortality_behind_it():
    longest, rate, mortality = 120, 0.1, 0.6

    def steady(at):
        age = -np.log1p(-(at["size"] + 2.5) / longest) / rate
        return np.exp(-mortality * age) / (rate * (longest - at["size"] - 2.5))

    field = hs.read_field(gridded(steady), names=NAMES)
    spectrum = hs.size_spectrum(hs.length_to_age(field, von_bertalanffy=[(longest, rate, 0)]))
    np.testing.assert_allclose(spectrum.mortality[2:-2], mortality, rtol=0.005)


def test_fish_are_placed_along_the_coast_and_by_depth():
    given = gridded(lambda at: at.y == -27.25 - (at["size"] - 10) / 10).sel(x=[15.25, 15.75])
    field = hs.read_field(given.assign_coords(depth=-100 * (given.y + 27)), names=NAMES)
    along = hs.alongshore(field, [(15.5, -27.25), (15.5, -37)])
    np.testing.assert_allclose(along.mean_distance, 111.195 * (field.length - 10) / 10, atol=1)
    np.testing.assert_allclose(along.share.sum("distance"), 1)
    np.testing.assert_allclose(hs.depth_by_length(field).mean_depth, 25 + 10 * (field.length - 10))
    fraction = hs.cumulative_fraction(field, (10, 20))
    np.testing.assert_allclose(np.sort(fraction)[:5], [0.25, 0.5, 0.75, 1, 1])


def test_an_even_density_aggregates_to_the_regions_areas(spatial):
    field = hs.read_field(gridded(), names=NAMES, values="density")
    # The field's cells on the coast hold fish for their whole area, so only those offshore serve.
    offshore = ["west_301_400", "west_401_plus"]
    found = hs.aggregate(field, spatial, "paradoxus").abundance.sum("length").sel(region=offshore)
    expected = [field.sizes["length"] * spatial.areas[region] for region in offshore]
    np.testing.assert_allclose(found[0], expected, rtol=0.08)


@pytest.mark.filterwarnings("ignore:The field ends at 68 cm")
def test_aggregation_conserves_totals_and_feeds_a_scenario(geopop, spatial):
    regional = hs.aggregate(geopop, spatial, "paradoxus")
    total = (regional.abundance.sum("region") + regional.abundance_outside).sum("length")
    np.testing.assert_allclose(total, geopop.abundance.sum(["length", "cell"]), rtol=1e-12)
    keys = {"month": 2, "selectivity_of": "west_summer"}
    with pytest.warns(hs.ResultWarning, match="no paradoxus in south_0_50, south_51_100"):
        with_field = hs.with_survey(spatial, regional, "mapped", keys)
    regional = regional.drop_sel(region=["south_0_50", "south_51_100"])
    added = with_field.tables["survey"].query("survey == 'mapped'")
    assert with_field.simulated and added.biomass_kt.sum() == pytest.approx(regional.biomass.sum())
    assessment, _ = build_assessment(load_inputs(with_field))
    terms = assessment.evaluate(assessment.start[None]).components
    own = [nll for name, nll in terms.items() if "mapped" in name]
    assert len(own) == 2 * added.region.nunique() and np.isfinite(own).all()


def test_the_population_model_settles_to_the_fields_distribution_by_age(spatial):
    field = hs.read_field(gridded(moving_south), names=NAMES)
    movement = hs.movement_from_field(field, spatial, "paradoxus")
    with warnings.catch_warnings(action="ignore"):
        _, truth = hs.simulate(hs.with_movement(spatial, movement), seed=1, process_error=False)
    unfished = truth.numbers.sel(species="paradoxus").isel(year=0).sum("sex")
    shares = (unfished / unfished.sum("region")).transpose("age", "region")
    np.testing.assert_allclose(shares, movement.share, atol=1e-8)
    south = movement.share.sel(region=movement.region.str.startswith("south")).sum("region")
    assert (south.diff("age")[:5] > 0).all()


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_least_movement_along_a_line_is_the_monotone_coupling(seed):
    before, after = np.random.default_rng(seed).dirichlet(np.full(6, 0.5), 2)
    place, (below, then) = np.arange(6), np.cumsum([before, after], 1)
    flows = np.minimum.outer(below, then) - np.maximum.outer(below - before, then - after)
    matrix = least_movement(before, after, (place[:, None] - place) ** 2)
    np.testing.assert_allclose(before[:, None] * matrix, flows.clip(0), atol=1e-9)


def test_the_report_draws_every_product(geopop, tmp_path):
    hs.write_report(tmp_path / "report.html", geopop)
    page = (tmp_path / "report.html").read_text()
    assert page.count("<figure>") == 5 and "simulated data" in page and "nugget variance" in page


def test_a_regions_biomass_is_the_median_whatever_the_mode_loses(geopop, spatial):
    sizes = species_sizes(spatial, "paradoxus")
    by_length = to_model_lengths(geopop, sizes) @ sizes.mass / 1e6
    mode = (
        geopop.abundance.values.swapaxes(1, 2)
        @ by_length
        @ region_shares(geopop, load_inputs(spatial))[0].T
    )
    assert (mode < hs.aggregate(geopop, spatial, "paradoxus").biomass.values.T).all()


def test_depths_that_were_not_trawled_get_no_fish(simulated, spatial):
    hauls = simulated[0]
    deep = hauls.sel(haul=hauls.depth > 410)
    truth = hs.simulate_hauls(deep, classes=range(5, 70, 8))[1]
    found = hs.aggregate(truth, spatial, "paradoxus")
    assert list(found.region[found.coverage > 0]) == ["west_401_plus", "south_201_plus"]


def test_a_geopop_result_keeps_its_cells_through_read_field(geopop, spatial):
    again, first = (hs.aggregate(f, spatial, "paradoxus") for f in (hs.read_field(geopop), geopop))
    np.testing.assert_allclose(again.abundance.sum("length"), first.abundance.sum("length"))


def test_rounded_centres_are_not_taken_for_a_grid(geopop):
    rows = geopop.abundance.isel(year=[0]).to_dataframe().round(1).reset_index()
    with pytest.raises(hs.InputError, match="need each cell's area"):
        hs.read_field(rows.drop(columns="area"), values="density")


def test_lengths_as_text_are_sorted_as_numbers():
    given = gridded(moving_south).assign_coords(size=np.arange(5, 75, 5))
    as_text = given.assign_coords(size=given["size"].astype(str), t=["2010", "2011"])
    xr.testing.assert_equal(*(hs.read_field(each, names=NAMES) for each in (given, as_text)))


def test_a_polygon_of_the_sea_holds_every_fish(simulated):
    sea = shapely.box(8, -40, 30, -20) - read_land()
    index = hs.abundance_index(simulated[2], {"sea": sea})["index"]
    np.testing.assert_allclose(index[0], simulated[2].abundance.sum(["length", "cell"]), 1e-3)


def test_classes_must_hold_whole_steps_of_the_measurements(simulated):
    with pytest.raises(hs.InputError, match="measured in steps of 8 cm"):
        hs.fit_geopop(simulated[0], classes=range(5, 70, 4))
