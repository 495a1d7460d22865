import pytest
import toy

import hakesim as hs
from hakesim.report.names import Wording, words
from hakesim.scenario.labels import idle_labels
from hakesim.scenario.loading import load_inputs

LABELS = {"labels": {"trawl": "Deep-sea trawl", "steady": "As now"}, "species.cod.label": "Cod"}


@pytest.fixture(scope="module")
def fit(toy_fit):
    return toy_fit.assign(inputs=toy.inputs(toy.scenario(toy.ESTIMATED | LABELS)))


def test_a_name_without_a_label_is_still_words():
    assert [words(x) for x in ("west_0_100", "west_401_plus")] == ["west 0–100", "west 401+"]


@pytest.mark.parametrize(
    ("key", "worded"),
    [
        ("species.cod.groups.young.preferred_depth", "Cod, young fish: preferred depth"),
        ("species.cod.recruitment.residuals.2005", "Cod, recruitment: residual 2005"),
        ("fleets.trawl.selectivity.cod.age_50", "Deep-sea trawl, selectivity, Cod: age at 50%"),
        ("parameters.species", "species"),
    ],
)
def test_a_parameter_is_named_in_words(fit, key, worded):
    assert Wording(fit).parameter(key) == worded


def test_a_label_that_names_nothing_is_noted():
    settings = load_inputs(toy.scenario({"labels": {"trawl": "A", "trwal": "B"}})).settings
    assert idle_labels(settings) == ["labels.trwal names nothing in this scenario."]


def test_a_sentence_keeps_the_keys_that_it_says_to_edit(fit):
    found = Wording(fit).sentence("Fix species.cod.recruitment.steepness. Raise model.max_age.")
    assert found == "Fix “Cod, recruitment: steepness”. Raise model.max_age."


def test_labels_reach_the_figures_of_projections_and_of_their_statistics(fit):
    runs = hs.project(hs.operating_model(fit, replicates=3), years=2)
    for figure in (hs.plot_kobe(runs), hs.plot_intervals(hs.performance(runs))):
        assert figure.axes[0].get_title() == "As now"
