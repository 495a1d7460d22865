"""Which figures a fit can show, and what is said under each."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from hakesim.report.figures import diagnostics as diagnostic_figures
from hakesim.report.figures import fits as fit_figures
from hakesim.report.figures import measurements as measurement_figures
from hakesim.report.figures import samples as sample_figures
from hakesim.report.figures.movement import plot_shares, prior_and_fitted_shares
from hakesim.report.figures.tags import tag_fits, tag_residuals

_SIZES = ("length", "age")
# By the variable that each figure needs: what draws it, and its caption.
DATA = {
    "index_observed": (
        fit_figures.index_fits,
        "Each index and, as a line, the model's prediction. "
        "A survey's prediction allows for the gear used in each year.",
    ),
    **{
        f"{size}_observed": (
            partial(sample_figures.composition_fits, size=size),
            f"Mean proportions at {size}: observed (points) and predicted (lines).",
        )
        for size in _SIZES
    },
    "mean_age_observed": (
        sample_figures.mean_age_at_length,
        "Mean age at length over all keys: read (points) and predicted (line).",
    ),
    **{
        f"{kind}_observed": (
            partial(measurement_figures.measurement_fits, kind=kind),
            f"{what}: observed (points) and predicted (lines).",
        )
        for kind, what in {
            "discards": "Discards",
            "mean_sizes": "The mean size of the fish sampled",
            "length_at_age": "Mean length at the age read, with a line for each year",
        }.items()
    },
    "tags_observed": (
        tag_fits,
        "Tags recaptured after the mixing period, summed in several ways.",
    ),
    "fleet_selectivity": (
        measurement_figures.selectivity_at_length,
        "Selectivity at length in the last year, and in grey in earlier ones.",
    ),
    "discards": (
        partial(measurement_figures.selectivity_at_length, retention=True),
        "The share of the catch that is kept in the last year, and in grey in earlier ones.",
    ),
    "fleet_selectivity_at_age": (
        fit_figures.selectivity_at_age,
        "Selectivity at age in the last year, and in grey in earlier ones. A curve that several "
        "sources share is shown once.",
    ),
    "mass_at_age": (
        fit_figures.mass_at_age,
        "Mass at the start of the year, as stated: a line for each age.",
    ),
}
DIAGNOSTICS = {
    "jitter_nll": (
        diagnostic_figures.jitter,
        "Fits from jittered starting values. Grey lines show wherever one differs from this fit.",
    ),
    "retrospective_converged": (
        diagnostic_figures.retrospective,
        "This fit with its 95% interval, and in black the fits without the last years of data.",
    ),
    "hindcast_mase": (
        diagnostic_figures.hindcast,
        "Forecasts one year ahead, given the catch. A MASE below 1 beats repeating the last value.",
    ),
    "profile_nll": (
        diagnostic_figures.profiles,
        "Likelihood profiles. The 95% interval is where the total is below the line at 1.92.",
    ),
    "residual_index": (
        diagnostic_figures.index_residuals,
        "Standardised residuals. A runs p below 0.05 means that they keep their sign for too long.",
    ),
    "residual_tags": (
        tag_residuals,
        "Left: the residuals of the cells that expect a recapture or more, which follow the line "
        "if the model holds. Right: purple is more recaptures than predicted.",
    ),
    "self_test_error": (
        diagnostic_figures.self_test,
        "Fits to data simulated from this fit: the error of each, and their median.",
    ),
    "posterior_value": (
        diagnostic_figures.posterior,
        "The posterior median and 95% interval from MCMC, and the path of each chain.",
    ),
} | {
    f"residual_{size}": (
        partial(sample_figures.composition_residuals, size=size),
        f"One-step-ahead residuals at {size}, by year. Purple is more fish than predicted. "
        "If the model holds they are standard normal, with no patches or stripes.",
    )
    for size in _SIZES
}
_SHARES = (
    "Where the fish are, as fitted (bars) and at the priors' centres (marks). If the two agree, "
    "the share may be an assumption: see the table."
)


def figures_of(fit: xr.Dataset, listed: dict[str, Any]) -> Iterator[tuple[Figure, str]]:
    for name, (draw, caption) in listed.items():
        if name in fit and fit[name].notnull().any() and (figure := draw(fit)):
            yield figure, caption


def movement_figures(fit: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    yield prior_and_fitted_shares(fit), _SHARES
    yield plot_shares(fit), "The share of each age in each region."
    if "region_area" in fit:
        from hakesim.report.figures import maps  # cartopy is slow to load, and only maps need it

        for species in fit.species.values:
            yield (
                maps.map_biomass(fit, species),
                "Biomass by region, age and year. White is no fish.",
            )
        caption = "Net movement in the last year. Dots show where the fish start it."
        yield maps.map_movement(fit), caption
