"""Figures are the same whichever process draws them."""

import multiprocessing

from matplotlib.figure import Figure

from hakesim.report.embedding import embedded, second_process
from hakesim.report.style import house_style


def figure(slope, formatter=None):
    drawn = Figure(layout="constrained")
    axes = drawn.subplots()
    axes.plot([0, 1], [0, slope])
    axes.set_title("$5 and $6")
    if formatter:
        axes.xaxis.set_major_formatter(formatter)
    return drawn


def test_a_second_process_draws_the_same_and_its_loss_costs_nothing():
    cases = [(1,), (2, lambda value, _: f"{value:.0%}"), (3,)]  # a lambda cannot be pickled
    before = set(multiprocessing.active_children())
    with house_style():
        alone = [embedded(figure(*case)) for case in cases]
        with second_process():
            shared = [embedded(figure(*case)) for case in cases]
            assert [isinstance(each, str) for each in shared] == [False, True, False]
            assert list(map(str, shared)) == alone
            (helper,) = set(multiprocessing.active_children()) - before
            helper.kill()
            assert [str(embedded(figure(*case))) for case in cases] == alone
