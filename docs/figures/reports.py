"""The figures of the README, the hake tutorial and the report: python docs/figures/reports.py DIR

DIR is what `hakesim run` wrote. The pictures of its report need Chromium.
"""

import re
import sys
from pathlib import Path
from typing import Any

import hakesim as hs

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parents[1] / "tests"))


def hake_map() -> None:
    figure = hs.map_biomass(hs.fit("spatial-2013"), "paradoxus", years=[2013])
    figure.savefig(HERE / "hake-map.png", dpi=110, bbox_inches="tight")


def tutorial_worms(results: Path) -> None:
    """With the tutorial's own code."""
    blocks = re.findall(
        "```python\n(.*?)```", (HERE.parent / "tutorials/hake.md").read_text(), re.S
    )
    names: dict[str, Any] = {}
    exec("\n".join(blocks[:3]).replace("hakesim-results", results.as_posix()), names)
    hs.plot_worms(names["runs"], names["fit"]).savefig(HERE / "hake-worms.png", dpi=100)


def kobe() -> None:
    fit = hs.fit("examples/simple-stock/management.toml", uncertainty="normal")
    hs.plot_kobe(hs.project(fit, replicates=100)).savefig(HERE / "kobe.png", dpi=100)


def report_pictures(results: Path) -> None:
    from browser import chromium, opened

    with chromium() as browser, opened(browser, results.resolve() / "report.html", 1280) as page:
        page.wait_for_selector("#explore[data-ready]")
        end = page.locator("#explore").bounding_box()["y"] - 20
        page.screenshot(
            path=HERE / "report.png", clip={"x": 0, "y": 0, "width": 1280, "height": end}
        )
        page.locator("#explore").screenshot(path=HERE / "report-explorer.png")


if __name__ == "__main__":
    hake_map()
    kobe()
    for draw in (tutorial_worms, report_pictures):
        draw(Path(sys.argv[1]))
