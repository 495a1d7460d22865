"""The catch history. A *removal* is one fleet's catch, of all sexes or of a single one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from hakesim.population.arrays import Array
from hakesim.scenario.settings import Settings


@dataclass(frozen=True)
class Removals:
    fleet: np.ndarray  # k
    sexes: np.ndarray  # k, g
    regions: np.ndarray  # k, r
    catch: Array  # y, s, k

    def by_fleet(self, by_removal: np.ndarray, fleets: int) -> np.ndarray:
        """Sum the last axis over each fleet's removals."""
        return np.stack([by_removal[..., self.fleet == f].sum(-1) for f in range(fleets)], -1)


def region_mask(regions: list[str] | None, settings: Settings) -> np.ndarray:
    return np.isin(settings.model.regions, regions or settings.model.regions)


def collect_removals(settings: Settings, rows: pd.DataFrame) -> Removals:
    model, fleets, species = settings.model, list(settings.fleets), list(settings.species)
    rows = rows if "sex" in rows else rows.assign(sex="")
    keys = sorted(
        set(zip(rows.fleet, rows.sex, strict=True)), key=lambda k: (fleets.index(k[0]), k[1])
    )
    catch = np.zeros((len(model.years), len(species), len(keys)))
    for row in rows.itertuples():
        place = row.year - model.first_year, species.index(row.species)
        catch[(*place, keys.index((row.fleet, row.sex)))] = row.catch
    return Removals(
        fleet=np.array([fleets.index(fleet) for fleet, _ in keys]),
        sexes=np.array([[sex in ("", name) for name in model.sexes] for _, sex in keys]),
        regions=np.array([region_mask(settings.fleets[f].regions, settings) for f, _ in keys]),
        catch=catch,
    )
