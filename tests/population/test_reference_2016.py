"""The shipped scenario against the paper's numbers, and against its equations written as loops."""

import numpy as np
import pytest
import toy
from scipy.stats import lognorm

import hakesim as hs
from hakesim.population.reference_points.msy import maximum_yield, recent_fishery

LENGTHS, AGES = np.arange(1.0, 106), np.arange(16)
GROWTH = [  # capensis, male and female: L5, κ, t0, θ0, θ1, θ14, and mass at length
    (52.842, 0.00389, -1.215, 2.558, 5.030, 5.030, 0.00675, 3.044),
    (53.354, 0.00188, -0.801, 3.027, 4.788, 7.523, 0.00595, 3.075),
]


def dome(left, right, peak):
    return np.exp(-((LENGTHS - peak) ** 2) / (2 * np.where(peak >= LENGTHS, left, right) ** 2))


def capensis_selectivity(fleet, year, sex):
    if "offshore" in fleet:
        share = np.clip(((1989 if year < 1977 else year) - 1984) / 9, 0, 1)
        return (1 - share) * dome(2.689, 63.297, 39.669) + share * dome(2.689, 63.297, 40.857)
    if "longline" not in fleet:
        return dome(2.689, 21.099, 35.857) if "inshore" in fleet else dome(5.4095, 15.7875, 52.325)
    *curves, shifts = {
        "west_longline": [(7.564, 12.041, 64.354), (8.370, 9.684, 70.241), (0, 0.970, -0.613)],
        "south_longline": [(6.044, 10.262, 66.156), (8.130, 10.476, 72.058), (0, -3.26, -4.225)],
    }[fleet]
    left, right, peak = curves[sex]
    return dome(left, right, peak + shifts[(year >= 2000) + (year >= 2006)])


def key(sex, offset):
    l5, kappa, t0, theta0, theta1, theta14 = GROWTH[sex][:6]
    rows = []
    for age in AGES:
        mean = l5 * (1 - np.exp(-kappa * (age + offset - t0))) / (1 - np.exp(-kappa * (5 - t0)))
        theta = theta1 + (age - 1) * (theta14 - theta1) / 13 if age else theta0
        rows.append(np.diff([0, *lognorm.cdf(LENGTHS[:-1] + 0.5, theta / mean, scale=mean), 1]))
    return np.array(rows)


def test_capensis_history_and_likelihood_match_plain_loops(reference, reference_fit):
    own = reference_fit.sel(species="capensis")
    k, h, gamma, extra, ratio = own.estimate.values[5:10]
    mass = [1e-3 * a * LENGTHS**b for *_, a, b in GROWTH]
    begin, mid = [key(g, 0) for g in (0, 1)], [key(g, 0.5) for g in (0, 1)]
    m = 1.125 * 2 / (np.clip(AGES, 2, 5) + 1)
    mature = begin[1] @ (1 / (1 + np.exp(-(LENGTHS - 53.825) / 10.144)))
    spawning = mature * (begin[1] @ mass[1]) * (AGES > 0)
    alive = np.exp(-np.r_[0, np.cumsum(m[:-1])]) / np.r_[np.ones(15), 1 - np.exp(-m[-1])]
    r0 = k / (alive @ spawning)
    beta = np.log(5 * h) / (k**gamma * (1 - 5**-gamma))
    numbers = np.array([r0 * alive] * 2)
    cpue_biomass, survey_biomass, spawners = {}, {}, []
    for year in range(1917, 2017):
        spawners.append(b := numbers[1] @ spawning)
        numbers[:, 0] = r0 * np.exp(beta * k**gamma) / k * b * np.exp(-beta * b**gamma)
        if year >= 1985:
            sd = np.interp(year, [2011, 2016], [0.45, 0.1])
            numbers[:, 0] *= np.exp(own.recruitment_residual.sel(year=year).item() - sd**2 / 2)
        u, weights = np.zeros((2, 16)), {}
        rows = reference.tables["catch"].query("species == 'capensis' and year == @year")
        for row in rows.itertuples():
            curves = [capensis_selectivity(row.fleet, year, g) for g in (0, 1)]
            weights[row.fleet] = np.array([mid[g] @ (curves[g] * mass[g]) for g in (0, 1)])
            proportion = row.catch_kt / (weights[row.fleet] * numbers * np.exp(-m / 2)).sum()
            u += proportion * np.array([mid[g] @ curves[g] for g in (0, 1)])
        over = np.maximum(u - 0.95, 0)
        u += over / np.sqrt(1 + (over / 0.025) ** 2) - over
        cpue_biomass[year] = (
            weights["west_offshore"] * numbers * np.exp(-m / 2) * (1 - u / 2)
        ).sum()
        for gear, q, wider in [("old", 1, 1), ("new", ratio, 0.752)]:
            curves = [dome(18.305, 10.759 * wider * sexed, 54.395) for sexed in (1, 1.664)]
            weight = np.array([begin[g] @ (curves[g] * mass[g]) for g in (0, 1)])
            survey_biomass[year, gear] = q * (weight * numbers * np.exp(-m / 3) * (1 - u / 3)).sum()
        left = numbers * np.exp(-m) * (1 - u)
        numbers = np.c_[np.zeros(2), left[:, :-2], left[:, -2:].sum(1)]
    np.testing.assert_allclose(own.spawning_biomass, spawners, rtol=1e-7)

    cpue = reference.tables["cpue"].query("species == 'capensis' and coast == 'west'")
    error = np.log(cpue.cpue_kg_per_min / cpue.year.map(cpue_biomass)).to_numpy()
    sd = max(error.std(), 0.15)
    expected = (np.log(sd) + (error - error.mean()) ** 2 / (2 * sd**2)).sum()
    assert own.nll.sel(component="cpue west_offshore capensis") == pytest.approx(expected)

    survey = reference.tables["survey"].query("species == 'capensis' and season == 'autumn'")
    error = np.log([r.biomass_kt / survey_biomass[r.year, r.gear] for r in survey.itertuples()])
    variance = (survey.se_kt / survey.biomass_kt) ** 2 + extra
    error -= np.average(error, weights=1 / variance)
    expected = (np.log(variance) + error**2 / variance).sum() / 2
    assert own.nll.sel(component="survey south_autumn capensis") == pytest.approx(expected)


def test_published_capensis_parameters_give_the_published_msy(reference):
    published = {"unfished_spawning_biomass": 212, "steepness": 1.5, "shape": 0.218}
    changes = {f"species.capensis.recruitment.{name}": value for name, value in published.items()}
    changes["model.spawning_mass"] = "mean_length"  # the default convention gives 81 kt
    assessment, found = toy.evaluate(hs.load_scenario(reference, changes=changes))
    recent = found.history.fished_proportion[:, -5:]
    msy = maximum_yield(recent_fishery(assessment.model, found.rates, recent))
    assert msy.catch[1, 0] == pytest.approx(70, rel=0.05)


def test_linked_selectivities_equal_the_papers_tables(reference_fit):
    fleet = reference_fit.fleet_selectivity.sel(species="paradoxus", fleet="south_offshore")
    np.testing.assert_allclose(
        fleet.sel(sex="female", year=1980), 0.21 * dome(3.634, 22001.1, 34.112)
    )
    survey = reference_fit.survey_selectivity.sel(species="paradoxus", survey="west_summer")
    np.testing.assert_allclose(
        survey.sel(sex="female", gear="new"), dome(4.245, 17.936, 23.001), atol=1e-3
    )
