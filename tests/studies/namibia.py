"""The figure and table of the Namibian assessment in docs/validation.md.

Run with: python tests/studies/namibia.py DIR, after examples/namibia/prepare.py has written DIR.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import hakesim as hs
from hakesim.report.style import house_style, se_interval

ROOT = Path(__file__).parents[2]
SHARED = ROOT.parent / "shared" / "data" / "namibia-2026"
VARIANTS = {
    "the example": {},
    "q's prior at 0.032": {"indices.summer.q_changes.2001.prior.sd": 0.032},
    "default cpue_depletion": {"model.cpue_depletion": "by_age"},
    "default sample_depletion": {"model.sample_depletion": "by_age"},
}

if __name__ == "__main__":
    corrected, published = (pd.read_csv(SHARED / f"reference{n}.csv") for n in ("-corrected", ""))
    fits = {
        n: hs.fit(hs.load_scenario(sys.argv[1], changes=c)).squeeze() for n, c in VARIANTS.items()
    }
    for name, fit in fits.items():
        biomass, (low, high) = fit.spawning_biomass.values, se_interval(fit, "spawning_biomass")
        widths = np.asarray(high - low) / (published.ssb_hi - published.ssb_lo)
        print(name, f"K {biomass[0]:.1f}, last {biomass[-1]:.1f} ({low[-1]:.0f}-{high[-1]:.0f})")
        print(f"  off the corrected by {abs(biomass / corrected.ssb_kt - 1).max():.2%} at most,")
        print(f"  off the published by {abs(biomass / published.ssb_kt - 1).max():.1%} at most,")
        print(f"  widths {widths.min():.3f} to {widths.max():.3f} of the published")

    fit = fits["the example"]
    with house_style():
        figure = Figure((8, 3.1), layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=[3, 2])
        left.fill_between(fit.year, *se_interval(fit, "spawning_biomass"), alpha=0.25, lw=0)
        left.plot(fit.year, fit.spawning_biomass, label="hakesim, with 95% interval")
        left.plot(fit.year, published.ssb_kt, "k--", lw=1, label="Published, with its interval")
        left.plot(fit.year, published[["ssb_lo", "ssb_hi"]], "k:", lw=0.8)
        left.set(xlabel="Year", ylabel="Spawning biomass (kt)", ylim=(0, None))
        for series, look, label in (
            (corrected, "-", "Slips corrected"),
            (published, "k--", "Published"),
        ):
            right.plot(
                fit.year, 100 * (fit.spawning_biomass / series.ssb_kt.values - 1), look, label=label
            )
        right.set(xlabel="Year", ylabel="hakesim above the reference (%)")
        left.legend(), right.legend()
        figure.savefig(ROOT / "docs" / "figures" / "namibia.png", dpi=120)
