import subprocess
import sys
from pathlib import Path

import interface
import toy
from matplotlib.figure import Figure

import hakesim as hs


def test_every_public_name_resolves_and_is_documented():
    for name in hs.__all__:
        assert getattr(hs, name).__doc__, name


def test_import_and_help_load_no_heavy_library():
    program = (
        "import sys, hakesim\n"
        "from hakesim.cli.main import app\n"
        "app(['--help'], standalone_mode=False)\n"
        "print('loaded:', *{'jax', 'numba', 'cartopy', 'xarray'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert done.stdout.splitlines()[-1] == "loaded:"


def test_nothing_that_was_offered_has_gone():
    assert not interface.recorded() - interface.offered()


def test_all_that_is_offered_is_recorded_and_in_the_manual():
    assert not interface.offered() - interface.recorded(), "run: python tests/interface.py"
    page = (Path(__file__).parents[1] / "docs" / "reference.md").read_text(encoding="utf-8")
    assert not [name for name in hs.__all__ if f"`{name}`" not in page]


def test_every_plot_takes_a_figure_and_shows_in_a_notebook(toy_runs):
    plots = [name for name in hs.__all__ if name.startswith(("plot_", "map_"))]
    assert all(f"python {name}(figure=None)" in interface.offered() for name in plots)
    left, _ = Figure().subfigures(1, 2)
    assert hs.plot_kobe(toy_runs, figure=left) is left and len(left.axes) == 2
    assert hs.plot_worms(toy_runs)._repr_png_().startswith(b"\x89PNG")
    assert "&lt;i&gt;" in toy.scenario({"title": "<i>"})._repr_html_()
