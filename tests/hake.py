"""Changes to the shipped hake scenarios that tests and studies share."""

SPECIES = ("paradoxus", "capensis")
PRIORS = {
    "K": "recruitment.unfished_spawning_biomass.prior",
    "steepness": "recruitment.steepness.prior",
    "shape": "recruitment.shape.prior",
    "additional variance": "surveys.additional_variance.prior",
    "survey q": "surveys.q_prior",
}


def without(*priors):
    return {"remove": [f"species.{name}.{PRIORS[each]}" for name in SPECIES for each in priors]}


# The best fit to the data alone, as the 2016 paper defines its objective.
LIKELIHOOD_ALONE = without(*PRIORS) | {"fitting.uncertainty": "normal"}
# The same of the nine-region model, whose other priors are among its stated assumptions.
NINE_REGIONS_ALONE = without("K", "additional variance") | {"fitting.uncertainty": "normal"}
