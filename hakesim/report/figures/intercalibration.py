"""The figure of two gears' relative selectivity."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from hakesim.io.stores.results import require_result
from hakesim.report.style import GREY, INK, house_style, panel_list, shared_legend


def plot_intercalibration(calibration: xr.Dataset, *, figure: Figure | None = None) -> Figure:
    """Plot the relative selectivity of two gears by length.

    Parameters
    ----------
    calibration
        From `intercalibrate`.
    figure
        An empty matplotlib figure or subfigure to draw in. The default is a new one.

    Returns
    -------
    matplotlib.figure.Figure
        The estimate with its 95% interval, and the ratio of the gears' summed catch rates.
    """
    require_result(calibration, "intercalibration")
    gear, reference = calibration.attrs["calibrated_gear"], calibration.attrs["reference"]
    length = (calibration.length + calibration.length_end) / 2
    curve = calibration.log_relative_selectivity
    margin = 1.96 * calibration.log_relative_selectivity_se
    rate = (calibration["count"] / calibration.effort).sum("pair")
    rate = rate.where(rate > 0)
    with house_style():
        figure, (axes,) = panel_list(calibration, 1, 1, 3.4, figure=figure)
        axes.fill_between(
            length, np.exp(curve - margin), np.exp(curve + margin), color=GREY, alpha=0.25, lw=0
        )
        axes.plot(length, np.exp(curve), color=INK, label="Estimate, with 95% interval")
        axes.plot(
            length,
            rate.sel(gear=gear) / rate.sel(gear=reference),
            "o",
            color=GREY,
            ms=3,
            label="Ratio of summed catch rates",
        )
        axes.axhline(1, color=INK, lw=0.6)
        title = f"{calibration.attrs['species']}, {calibration.sizes['pair']} pairs"
        title += f"; no size effect: p = {float(calibration.p_no_size_effect):.2g}"
        axes.set(xlabel="Length (cm)", ylabel=f"Selectivity, {gear} / {reference}")
        axes.set(
            title=title + "; DID NOT CONVERGE" * (not calibration.converged),
            ylim=(0, 1.5 * float(np.exp(curve + np.nan_to_num(margin)).max())),
        )
        shared_legend(figure)
    return figure
