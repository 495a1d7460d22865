"""The warning that an unfished stock would not average K."""

import toy

from hakesim.population.unfished_level import UnfishedFuture


def test_it_speaks_only_of_limits_that_are_fractions_of_k():
    assessment = toy.evaluate(toy.scenario({}))[0]
    model = assessment.model
    future = UnfishedFuture.of(model, model.rates(assessment.start[None]))
    (note,) = future._replace(spawning_mass=0.7 * future.spawning_mass).notes(["cod"])
    assert "B/K looks worse" in note and "any limit that is a fraction of K" in note
    assert "the biomass limit" not in note
