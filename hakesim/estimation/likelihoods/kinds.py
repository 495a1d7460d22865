"""The one list of the kinds of data that a model can be fitted to."""

from hakesim.estimation.likelihoods.age_length_keys import AgeLengthKeys
from hakesim.estimation.likelihoods.compositions import Compositions
from hakesim.estimation.likelihoods.indices import Indices
from hakesim.estimation.likelihoods.measurements.discards import Discards
from hakesim.estimation.likelihoods.measurements.mean_sizes import LengthsAtAge, MeanSizes
from hakesim.estimation.likelihoods.observations import Observations
from hakesim.estimation.likelihoods.tags.recaptures import Recaptures

# Add at the end: the order is that of the random numbers in a simulation.
KINDS: tuple[type[Observations], ...] = (
    Indices,
    Compositions,
    AgeLengthKeys,
    Discards,
    MeanSizes,
    LengthsAtAge,
    Recaptures,
)
