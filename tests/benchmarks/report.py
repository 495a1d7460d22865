"""The report of 27 models: its size and its time to open, against 10 MB and 2 s.

python tests/benchmarks/report.py FOLDER, where reference_set.py has written its results in FOLDER.
It also checks the medians and ranges that the page mixes, against `performance`.
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np

import hakesim as hs

sys.path.append(str(Path(__file__).parents[1]))
AMOUNTS = {"mean_catch": [0], "final_depletion": [3, 8], "final_relative_to_msy": [4, 9]}  # columns


def opening_times(browser, path):
    """Until the first screen is painted, and until the plots are drawn too. The median of five."""
    from browser import opened

    found = []
    for _ in range(5):
        with opened(browser, path) as page:
            ready = page.wait_for_selector("#explore[data-ready]").get_attribute("data-ready")
            painted = "performance.getEntriesByName('first-contentful-paint')[0].startTime"
            found.append([page.evaluate(painted), float(ready)])
    return np.median(found, 0) / 1000


def mixing_errors(browser, path, runs):
    """For each factor's first level: errors, as shares of the exact 90% range."""
    from browser import opened

    base, errors = runs.sel(om=runs.trial == "base"), []
    with opened(browser, path) as page:
        page.wait_for_selector("#explore[data-ready]")
        for place, factor in enumerate(name for name in runs.coords if name.startswith("factor_")):
            (box := page.locator(f"input[name=factor-{place}]").first).uncheck()
            shown = np.array(page.evaluate("shown.values"), dtype=float)
            chosen = base.sel(om=base[factor] != base[factor][0].item())
            scores = hs.performance(chosen, pooled=True).isel(trial=0)
            for name, columns in AMOUNTS.items():
                exact = scores[name].transpose(..., "procedure", "quantile").values
                exact = exact.reshape(shown[columns].shape)
                width = np.maximum(np.ptp(exact, axis=-1, keepdims=True), 0.1 * exact[..., 1:2])
                errors.append((abs(shown[columns] - exact) / (width + 1e-9)).ravel())
            box.check()
    return np.concatenate(errors)


if __name__ == "__main__":
    from browser import chromium

    warnings.simplefilter("ignore", hs.ResultWarning)
    folder, start = Path(sys.argv[1]).resolve(), time.perf_counter()
    fits, runs = (hs.open(folder / name) for name in ("fit.zarr", "mse.zarr"))
    hs.write_report(path := folder / "report.html", fits, runs, overwrite=True)
    size = path.stat().st_size / 1e6
    print(f"{runs.sizes['om']} models and trials: written in {time.perf_counter() - start:.0f} s")
    print(f"{size:.1f} MB, {size / 10:.2f} of the budget")
    with chromium() as browser:
        painted, ready = opening_times(browser, path)
        print(f"first screen {painted:.2f} s; plots {ready:.2f} s, {ready / 2:.2f} of the budget")
        errors = mixing_errors(browser, path, runs)
        print(f"mixed quantiles: median error {np.median(errors):.2%}, largest {errors.max():.1%}")
