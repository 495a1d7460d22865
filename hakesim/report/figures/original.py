"""A fit beside the assessment that its scenario was imported from."""

import xarray as xr
from matplotlib.figure import Figure

from hakesim.report.style import (
    INK,
    biomass_label,
    panels,
    se_interval,
    shared_legend,
    species_styles,
    whole_years,
)
from hakesim.scenario.loading import load_inputs


def beside_original(fit: xr.Dataset) -> Figure:
    """For each series: both programs' estimates, and how far ours lie from the original's."""
    program, styles = (
        getattr(load_inputs(fit).settings.original, "program", ""),
        species_styles(fit),
    )
    labels = {"spawning_biomass": biomass_label(fit), "recruitment": "Recruits (millions)"}
    labels = {name: label for name, label in labels.items() if f"original_{name}" in fit}
    figure, grid = panels(fit, 2 * len(styles), len(labels), 2.4, sharex=True)
    for place, (species, (_, colour)) in enumerate(styles.items()):
        own = fit.sel(species=species)
        for (name, label), (level, gap) in zip(
            labels.items(), grid[2 * place :][:2].T, strict=True
        ):
            theirs = own[f"original_{name}"]
            level.fill_between(own.year, *se_interval(own, name), color=colour, alpha=0.2, lw=0)
            level.plot(own.year, own[name], color=colour, lw=2.2, label="hakesim, refitted")
            level.plot(own.year, theirs, "--", color=INK, lw=1, label=program)
            if f"original_{name}_se" in own:
                for end in se_interval(own, f"original_{name}"):
                    level.plot(own.year, end, "--", color=INK, lw=0.5)
            level.set(ylabel=label, ylim=(0, None))
            gap.plot(own.year, 100 * (own[name] / theirs - 1), color=colour, lw=2.2)
            if f"reproduced_{name}" in own:
                error = 100 * (own[f"reproduced_{name}"] / theirs - 1)
                gap.plot(own.year, error, ":", color=INK, label="hakesim, at its estimates")
            gap.set(xlabel="Year", ylabel="Difference from the original (%)")
            whole_years(gap)
    shared_legend(figure)
    return figure
