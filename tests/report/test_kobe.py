import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import rgb_to_hsv

import hakesim as hs


def test_the_quadrants_have_the_usual_colours_and_their_shares_lie_clear_of_the_points(toy_fit):
    runs = hs.project(toy_fit, {"hard": hs.constant_catch(17)}, replicates=50)
    figure = hs.plot_kobe(runs)
    (canvas := FigureCanvasAgg(figure)).draw()
    axes, last = figure.axes[0], runs.isel(year=-1).squeeze()
    hues = {}
    for quadrant in axes.collections[:4]:
        centre = quadrant.get_paths()[0].get_extents().get_points().mean(0)
        hues[tuple(centre > 1)] = 360 * rgb_to_hsv(quadrant.get_facecolor()[0, :3])[0]
    green, orange, yellow, red = order = [
        (True, False),
        (True, True),
        (False, False),
        (False, True),
    ]
    assert hues[red] < 15 < hues[orange] < 45 < hues[yellow] < 65 < hues[green] < 150
    is_high = last.spawning_biomass >= last.spawning_biomass_msy
    is_over = last.fished_proportion > last.fished_proportion_msy
    shares = [float(((is_high == high) & (is_over == over)).mean()) for high, over in order]
    assert [text.get_text() for text in axes.texts] == [f"{share:.0%}" for share in shares]
    assert np.count_nonzero(shares) > 1
    assert all(x.get_window_extent(canvas.get_renderer()).y0 > axes.bbox.y1 for x in axes.texts)
