import numpy as np
import pytest
import toy
import xarray as xr
from toy import COD

import hakesim as hs
from hakesim.estimation.assessment import restore


@pytest.mark.lengthy
def test_mcmc_matches_the_posterior_on_a_grid_and_feeds_the_mse(tmp_path):
    import arviz  # slow to import, so only the worker that needs it does

    changes = {
        f"{COD}.recruitment.unfished_spawning_biomass": {"estimate": True, "bounds": [20, 2000]},
        f"{COD}.surveys.additional_variance": {
            "estimate": True,
            "bounds": [1e-4, np.inf],
            "prior": {"median": 0.01, "sd": 0.5},
        },
    }
    fit = hs.sample(hs.fit(toy.scenario(changes)), draws=600, warmup=200, chains=2)
    grid = np.stack(
        np.meshgrid(
            np.log(fit.estimate.values[0]) + np.linspace(-0.25, 0.35, 80),
            np.linspace(0.0005, 0.0995, 100),
        ),
        -1,
    ).reshape(-1, 2)
    nll = restore(fit).assessment.evaluate(grid).nll + np.log(grid[:, 1])  # the log-normal's 1/x
    grid[:, 0] = np.exp(grid[:, 0])
    mean = np.average(grid, 0, np.exp(nll.min() - nll))
    sd = np.sqrt(np.average((grid - mean) ** 2, 0, np.exp(nll.min() - nll)))
    assert (abs(fit.posterior_value.mean(["chain", "draw"]) - mean) < 0.2 * sd).all()
    np.testing.assert_allclose(fit.posterior_value.std(["chain", "draw"]), sd, rtol=0.2)

    hs.save(fit, tmp_path / "fit.nc")
    hs.save(fit, tmp_path / "fit.zarr")
    xr.testing.assert_identical(hs.open(tmp_path / "fit.zarr"), fit)
    for data in (
        arviz.from_netcdf(tmp_path / "fit.nc"),
        hs.inference_data(fit).posterior.to_dataset(),
    ):
        np.testing.assert_allclose(
            arviz.rhat(data, var_names=["value"])["value"], fit.mcmc_r_hat, atol=1e-3
        )
    runs = hs.project(fit, replicates=50)
    assert runs.parameter_draws.item() == "1200 MCMC draws"
    assert (
        np.isclose(
            runs.unfished_spawning_biomass.values.reshape(-1, 1),
            fit.posterior_value.values[..., 0].ravel(),
            rtol=1e-12,
        )
        .any(1)
        .all()
    )
    hs.write_report(tmp_path / "report.html", fit, runs)
