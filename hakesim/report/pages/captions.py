"""Which figures a fit can show, and what is said under each."""

from collections.abc import Iterator

import xarray as xr
from matplotlib.figure import Figure

from hakesim.report.figures import diagnostics as diagnostic_figures
from hakesim.report.figures import fits as fit_figures
from hakesim.report.figures import samples as sample_figures
from hakesim.report.figures.movement import plot_shares, prior_and_fitted_shares

_DIAGNOSTICS = {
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
    "self_test_error": (
        diagnostic_figures.self_test,
        "Fits to data simulated from this fit: the error of each, and their median.",
    ),
    "posterior_value": (
        diagnostic_figures.posterior,
        "The posterior median and 95% interval from MCMC, and the path of each chain.",
    ),
}


def data_figures(fit: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    if fit.sizes["series"]:
        yield (
            fit_figures.index_fits(fit),
            (
                "Each index and, as a line, the model's prediction. "
                "A survey's prediction allows for the gear used in each year."
            ),
        )
    for size in ("length", "age"):
        if f"{size}_observed" in fit:
            yield (
                sample_figures.composition_fits(fit, size),
                (f"Mean proportions at {size}: observed (points) and predicted (lines)."),
            )
    if "mean_age_observed" in fit:
        yield (
            sample_figures.mean_age_at_length(fit),
            ("Mean age at length over all keys: read (points) and predicted (line)."),
        )


def diagnostics_figures(fit: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    for name, (draw, caption) in _DIAGNOSTICS.items():
        if name in fit and fit[name].notnull().any():
            yield draw(fit), caption
    for size in ("length", "age"):
        if f"residual_{size}" in fit:
            yield (
                sample_figures.composition_residuals(fit, size),
                (
                    f"One-step-ahead residuals at {size}, by year. Purple is more fish than "
                    "predicted. "
                    "If the model holds they are standard normal, with no patches or stripes."
                ),
            )


def movement_figures(fit: xr.Dataset) -> Iterator[tuple[Figure, str]]:
    yield (
        prior_and_fitted_shares(fit),
        (
            "Where the fish are, as fitted (bars) and at the priors' centres (marks). If the two "
            "agree, the share may be an assumption: see the table."
        ),
    )
    yield plot_shares(fit), "The share of each age in each region."
    if "region_area" in fit:
        from hakesim.report.figures import maps  # cartopy is slow to load, and only maps need it

        for species in fit.species.values:
            yield (
                maps.map_biomass(fit, species),
                "Biomass by region, age and year. White is no fish.",
            )
        yield (
            maps.map_movement(fit),
            "Net movement in the last year. Dots show where the fish start it.",
        )
