"""Two-point growth, spawning by length and the forms of selectivity, against closed forms."""

import numpy as np
import pytest
import toy
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

from hakesim.population.model import build_model
from hakesim.scenario.loading import load_inputs

AGES, LENGTHS = np.arange(9), np.arange(5.0, 101, 5)
GROWTH = {"young_age": 1.5, "old_age": 6, "young_length": 20, "old_length": 60, "rate": 0.3}
GROWTH |= {
    "spread": "cv",
    "young_spread": 0.2,
    "old_spread": 0.1,
    "mass_coefficient": 0.01,
    "mass_exponent": 3,
}
LIMIT = 20 + 40 / (1 - np.exp(-0.3 * 4.5))


def built(changes):
    model = build_model(load_inputs(toy.scenario(changes)))[0]
    return model, model.rates(np.zeros(0))


def grown(changes=None, **growth):
    """The males keep the toy stock's own growth."""
    own = {"remove": [f"{toy.COD}.growth.female"], f"{toy.COD}.growth.female": GROWTH | growth}
    model, rates = built(own | (changes or {}))
    return *(x[:, 0, 0] for x in model.biology.growth.length_at_age(rates.values)), rates


@pytest.mark.parametrize("richards", [1, -0.5])
def test_growth_passes_through_its_two_points_and_solves_its_equation(richards):
    mean, sd, _ = grown({"model.lengths.growth_steps": 4}, richards=richards, added_sd=0.1)
    assert_allclose([mean[0, 0], mean[3, 0], mean[1, 1], mean[0, 6]], [2.5, 2.5 + 17.5 / 2, 20, 60])
    steps = np.diff(mean[0, 2:] ** richards)
    assert_allclose(steps[1:] / steps[:-1], np.exp(-0.3))
    assert_allclose((sd - 0.1) / mean, np.interp(mean, [20, 60], [0.2, 0.1]))


@pytest.mark.parametrize("form", ["linear", "decay"])
def test_the_plus_group_is_the_mean_of_the_older_fish(form):
    mean = grown(plus_group=form, plus_group_decay=0.4)[0]
    gap, years = (LIMIT - 20) * np.exp(-0.3 * 6.5), np.arange(9 if form == "linear" else 17)
    left = gap * (1 - years / 8 if form == "linear" else np.exp(-0.3 * years))
    assert_allclose(
        LIMIT - mean[:, -1], np.average(left, weights=np.exp(-0.4 * years)) * np.exp([0, -0.15])
    )


def test_eggs_are_summed_over_the_mature_lengths_of_uneven_classes():
    edges = np.array([5, 10, 20, 25, 30, 40, 45, 50, 60, 80, 120])
    changes = {
        "remove": [
            f"{toy.COD}.growth.female",
            *(f"model.lengths.{k}" for k in ("first", "last", "step")),
        ],
        "model.lengths": {"edges": edges.tolist(), "distribution": "lognormal"},
        "model": {"spawning_mass": "mature_lengths", "spawning_unit": "eggs"},
        f"{toy.COD}.maturity.first_age": 3,
        f"{toy.COD}.fecundity": {"of": "mass", "intercept": 2, "coefficient": 0.5, "per_kg": True},
    }
    mean, sd, rates = grown(changes)
    spread, lengths = (sd / mean)[0, :, None], (edges[1:] + edges[:-1]) / 2
    law = stats.lognorm(spread, scale=mean[0, :, None] * np.exp(-(spread**2) / 2))
    key, mass = np.diff(law.cdf(edges[1:-1]), prepend=0, append=1), 1e-5 * lengths**3
    eggs = key @ (stats.logistic.cdf(lengths, 40, 5) * mass * (2 + 0.5 * mass))
    assert_allclose(rates.biology.spawning_mass[0, 0, 0], eggs * (AGES >= 3))


def test_lorenzen_mortality_is_inverse_to_length_and_knots_are_joined():
    sexes = {"female": 0.2, "male": {"2": 0.5, "6": 0.3}}
    changes = {
        "remove": [f"{toy.COD}.{k}" for k in ("mortality", "growth")],
        f"{toy.COD}.growth.male": GROWTH,
    }
    mean, _, rates = grown(
        changes | {f"{toy.COD}.mortality": {"sexes": sexes, "lorenzen_ages": [3, 4]}}
    )
    shape = np.array(
        [
            integrate.quad(lambda t, x=x: 1 / (LIMIT + (x - LIMIT) * np.exp(-0.3 * t)), 0, 1)[0]
            for x in mean[1]
        ]
    )
    levels = [[0.2] * 9, np.interp(AGES, [2, 6], [0.5, 0.3])]
    assert_allclose(rates.biology.mortality[0], levels * shape / shape[3:5].mean())


def selected(by_length, by_age=None):
    """The net's, by sex and length, and by sex and age."""
    key = "fleets.net.selectivity.cod"
    model, rates = built(
        {"remove": [key], key: by_length}
        | ({"fleets.net.age_selectivity.cod": by_age} if by_age else {})
    )
    table, row = rates.selectivity, model.selectivity.rows[0, 0, 0, 0, 2]
    return table.at_length[0, row], None if by_age is None else table.age_factor[0, row]


def test_a_plateau_meets_its_ends_and_is_normal_between():
    curve = {
        "form": "plateau",
        "peak": 40,
        "top_logit": -1,
        "log_left_width": 5,
        "log_right_width": 6,
    }
    shoulder = 45 + (0.99 * 90 - 45) / (1 + np.e)
    normal = np.exp(
        -((LENGTHS - LENGTHS.clip(40, shoulder)) ** 2) / np.exp(np.where(LENGTHS < 40, 5, 6))
    )
    assert_allclose(selected(curve | {"limbs": [5, 90]})[0][0, :-2], normal[:-2], atol=1e-6)
    ends = {"limbs": [15, 90], "start_logit": -2, "end_logit": 0, "sexes": {"male": {"apex": 0.6}}}
    female, male = selected(curve | ends)[0]
    start = 1 / (1 + np.exp(2))
    assert_allclose(female[[0, 2, 9, -3, -1]], [start / 9, start, 1, 0.5, 0.5], atol=1e-6)
    assert_allclose(male[[2, 9, -1]], [start, 0.6, 0.3], atol=1e-6)


def test_a_spline_is_exact_for_a_parabola_and_a_walk_adds_its_steps():
    def log(length):
        return -((length - 50) ** 2) / 400

    knots = [12, 33, 58, 82]
    spline = {"form": "spline", "knots": knots, "first_slope": 38 / 200, "last_slope": -32 / 200}
    spline["log_at_knots"] = {str(n): log(knot) + 3 for n, knot in enumerate(knots, 1)}
    walk = {"form": "random_walk", "log_steps": {"2": 1.0, "3": 0.5, "6": -2.0}, "within": [1, 7]}
    by_length, by_age = selected(spline, walk)
    assert_allclose(by_length[0], np.exp(log(LENGTHS.clip(max=85))))
    assert_allclose(by_age[1], np.exp([-np.inf, -1.5, -0.5, 0, 0, 0, -2, -2, -np.inf]))


def test_a_dogleg_tilts_one_sex_and_logits_are_held():
    dogleg = {"sex": "male", "sizes": [5, 40, 100], "first": 0.0, "middle": 0.7, "last": -1.0}
    logits = {"form": "free_logit", "logit_at_age": {"0": -8.0, "3": 2.0}}
    (female, male), by_age = selected({"form": "flat", "by": "length", "dogleg": dogleg}, logits)
    assert_allclose(
        np.log(male / female), np.interp(LENGTHS, [5, 40, 100], [0, 0.7, -1]), atol=1e-12
    )
    assert male.max() == pytest.approx(1)
    assert_allclose(by_age[0], stats.logistic.cdf(np.where(AGES < 3, -1, 9)))


def test_a_gamma_is_that_density_over_its_highest_and_a_power_is_one_a_step_from_its_origin():
    dome = {"form": "gamma", "peak": 40, "width": 12, "origin": 10}
    falling = {"form": "power", "by": "age", "exponent": 0.5, "origin": 2}
    changes = {"remove": ["fleets.trawl.selectivity", "fleets.line.selectivity"]}
    model, rates = built(
        changes | {"fleets.trawl.selectivity.cod": dome, "fleets.line.selectivity.cod": falling}
    )
    trawl, line = model.selectivity.rows[0, 0, 0, 0, :2]
    scale = optimize.brentq(lambda s: stats.gamma(30 / s + 1, scale=s).std() - 12, 0.1, 20)
    law = stats.gamma(30 / scale + 1, loc=10, scale=scale)
    assert_allclose(rates.selectivity.at_length[0, trawl, 0], law.pdf(LENGTHS) / law.pdf(40))
    assert_allclose(rates.selectivity.at_age[0, 0, line, 0, [1, 2, 3, 6]], [0, 0, 1, 0.5])
