"""What is counted as a projection runs, and noted in its result."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from hakesim.mse.cases import Case
from hakesim.mse.operating_model.model import OperatingModel
from hakesim.mse.procedures.decision import PIECES
from hakesim.mse.result import projection_notes

_NOTABLE = 0.05  # of a model's replicates
NEAR_LIMIT = 0.999  # of the fishing limit, as in a fit's verdict


def count_at_limit(om: OperatingModel | None, fished_at_msy: np.ndarray) -> np.ndarray:
    """Replicates whose yield still rises at the fishing limit, so that the limit sets their MSY.

    For each species, from its fished proportion at MSY over replicate and species.
    """
    limit = om.design.max_fished_proportion if om else np.inf
    return np.asarray((fished_at_msy >= NEAR_LIMIT * limit).sum(0))


def with_limit_notes(
    runs: xr.Dataset, cases: Sequence[Case], counts: Sequence[np.ndarray] | np.ndarray
) -> xr.Dataset:
    """With a note for each species that is often at the limit. `counts` is over om and species."""
    notes, shares = projection_notes(runs), np.asarray(counts) / runs.sizes["replicate"]
    for species, own in zip(runs.species.values, shares.T, strict=True):
        if models := {c.member.name for c, x in zip(cases, own, strict=True) if x >= _NOTABLE}:
            others = f" It is often so in {len(models) - 1} other model(s) too." * (len(models) > 1)
            notes.append(
                f"{cases[own.argmax()].member.name}: In {own.max():.0%} of replicates the yield of "
                f"{species} still rises at the fishing limit, so that limit sets their MSY, B_MSY "
                f"and F_MSY.{others} Do not rely on those, or on statistics, risks and procedures "
                "that use them. Judge it by B/K."
            )
    return runs.assign_attrs(notes="\n".join(notes))


def with_limit_notes_counted(runs: xr.Dataset, cases: Sequence[Case]) -> xr.Dataset:
    """The same, for a projection that is in memory."""
    pairs = zip(cases, runs.fished_proportion_msy.values, strict=True)
    return with_limit_notes(
        runs, cases, [count_at_limit(case.om, at_msy) for case, at_msy in pairs]
    )


def count_failed_fits(bound: np.ndarray) -> np.ndarray:
    """From the log (..., replicate, year, piece)."""
    return np.asarray(bound[..., PIECES.index("failed_fit")].sum((-2, -1)))


def with_failed_fit_notes(runs: xr.Dataset, counts: np.ndarray) -> xr.Dataset:
    """With a note for each procedure whose assessment ever failed. `counts` are by procedure."""
    years = int(runs.projected.sum()) * runs.sizes["replicate"] * runs.sizes["year"]
    notes = [
        f"Procedure '{name}': its assessment failed in {count:,} of {years:,} replicate-years "
        f"({count / years:.2%}), each of which kept the last TAC. See `bound`."
        for name, count in zip(runs.procedure.values, counts, strict=True)
        if count
    ]
    return runs.assign_attrs(notes="\n".join([*projection_notes(runs), *notes]))
