"""The figures of the pages on fitting. Run with: python docs/figures/estimation.py"""

from pathlib import Path

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import hakesim as hs
from hakesim.report.style import house_style

HERE = Path(__file__).parent
SIMPLE_STOCK = HERE.parents[1] / "examples" / "simple-stock" / "scenario.toml"
BLUE, ORANGE, GREEN, INK = "#0072B2", "#D55E00", "#009E73", "#222222"
PUBLISHED_DEPLETION = {"paradoxus": 106 / 553, "capensis": 138 / 212}


def two_panels(note: str) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    figure.suptitle(note, x=0.99, ha="right", color="#777777", fontsize=9)
    return figure, list(figure.subplots(1, 2))


def band(axes: Axes, fit: xr.Dataset, name: str, colour: str, label: str) -> None:
    """The 95% interval, around the median or, with no posterior, the dashed best fit."""
    has_posterior = f"{name}_median" in fit
    centre = fit[f"{name}_median" if has_posterior else name]
    ends = fit[f"{name}_lower"], fit[f"{name}_upper"]
    axes.fill_between(fit.year, *ends, color=colour, alpha=0.2, lw=0)
    axes.plot(fit.year, centre, "-" if has_posterior else "--", color=colour, label=label)


def simple_stock_fit(fit: xr.Dataset) -> Figure:
    figure, (survey, ages) = two_panels("Simulated data")
    index = fit.isel(series=0)
    survey.plot(index.year, index.index_observed, "o", color=INK, ms=3.5, label="Observed")
    survey.plot(index.year, index.index_predicted, color=BLUE, label="Fitted")
    survey.set(title="Survey", xlabel="Year", ylabel="Index", ylim=(0, None))
    survey.legend()
    mean = fit[["age_observed", "age_predicted"]].sum("sex_group").mean("age_sample")
    ages.plot(mean.age_class, mean.age_observed, "o", color=INK, ms=3.5)
    ages.plot(mean.age_class, mean.age_predicted, color=BLUE)
    ages.set(title="Ages in the catch", xlabel="Age", ylabel="Mean proportion", ylim=(0, None))
    return figure


def diagnostics(fit: xr.Dataset) -> Figure:
    own = hs.diagnose(fit, jitters=0, self_tests=0).squeeze(["species", "profile"])
    figure, (peels, profile) = two_panels("Simulated data")
    recent = own.sel(year=slice(2008, None))
    peels.plot(recent.year, recent.spawning_biomass, color=BLUE, lw=2.5, label="All the data")
    for peel in recent.retrospective_spawning_biomass.transpose("peel", "year"):
        kept, label = peel.dropna("year"), "Peels" if peel.peel == 1 else None
        peels.plot(kept.year, kept, "-o", color=INK, lw=0.7, ms=3.5, markevery=[-1], label=label)
    title = f"Retrospective: Mohn's ρ = {own.retrospective_rho_spawning_biomass.item():+.2f}"
    peels.set(title=title, xlabel="Year", ylabel="Spawning biomass (kt)", ylim=(0, None))
    peels.set_xticks(recent.year[2::5])
    peels.legend()

    terms = own.profile_nll.transpose("profile_point", "component").to_pandas()
    total = terms.sum(axis=1)
    profile.plot(own.profile_value, total - total.min(), color=INK, lw=2.5, label="Total")
    looks = {"index": (BLUE, "--"), "ages": (ORANGE, "-."), "recruitment": (GREEN, ":")}
    for kind, (colour, line) in looks.items():
        term = terms.filter(regex=f"^{kind} ").sum(axis=1)
        profile.plot(own.profile_value, term - term.min(), line, color=colour, label=kind.title())
    profile.set(title="Profile", xlabel="Depletion in 2025", ylabel="−ln L above its lowest")
    profile.legend()
    return figure


def posterior_and_normal(posterior: xr.Dataset, normal: xr.Dataset) -> Figure:
    figure, row = two_panels("reference-2016, with assumed priors. Bands are 95% intervals")
    for species, axes in zip(posterior.species.values, row, strict=True):
        shown = {"species": species, "year": slice(1960, None)}
        band(axes, posterior.sel(shown), "spawning_biomass", BLUE, "Posterior median")
        band(axes, normal.sel(shown), "spawning_biomass", ORANGE, "Best fit, normal approximation")
        axes.set(title=f"M. {species}", xlabel="Year", ylabel="Spawning biomass (kt)")
        axes.set_ylim(bottom=0)
    row[0].legend(loc="upper center")
    return figure


def two_views(reference: xr.Dataset, published: xr.Dataset) -> Figure:
    figure, row = two_panels("Assumed priors. Posterior medians and 95% intervals")
    for (species, depletion), axes in zip(PUBLISHED_DEPLETION.items(), row, strict=True):
        band(axes, reference.sel(species=species), "depletion", BLUE, "reference-2016")
        band(axes, published.sel(species=species), "depletion", ORANGE, "published-2016")
        axes.plot(2016, depletion, "D", color=INK, ms=5, label="The published figure")
        axes.set(title=f"M. {species}", xlabel="Year", ylabel="B/K", ylim=(0, 1.4))
    row[0].legend(loc="lower left")
    return figure


def nine_regions_shares(fit: xr.Dataset) -> Figure:
    return hs.plot_shares(fit)


def main() -> None:
    simple, reference = hs.fit(SIMPLE_STOCK), hs.fit("reference-2016")
    normal, published = hs.fit("reference-2016", uncertainty="normal"), hs.fit("published-2016")
    spatial = hs.fit("spatial-2013", uncertainty="normal")
    with house_style():
        figures = {
            "simple-stock-fit": simple_stock_fit(simple),
            "diagnostics": diagnostics(simple),
            "posterior-and-normal": posterior_and_normal(reference, normal),
            "two-views": two_views(reference, published),
            "nine-regions-shares": nine_regions_shares(spatial),
        }
        for name, figure in figures.items():
            figure.savefig(HERE / f"{name}.png", dpi=100)


if __name__ == "__main__":
    main()
