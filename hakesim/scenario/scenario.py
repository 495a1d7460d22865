"""A scenario as its users hold it."""

import html
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import pandas as pd

from hakesim.io.stores.destination import write_new_folder
from hakesim.scenario.inputs import ScenarioInputs, scenario_texts
from hakesim.scenario.schema.settings import Settings


@dataclass(frozen=True, repr=False, eq=False)
class Scenario:
    """A checked description of a model, with its data.

    Make one with `load_scenario` or `read_ss3`, and pass it to `fit` or `simulate`. It cannot be
    edited: ``load_scenario(scenario, changes={...})`` gives a changed copy.
    """

    _inputs: ScenarioInputs

    @property
    def _settings(self) -> Settings:
        return self._inputs.settings

    @property
    def name(self) -> str:
        """What results call the scenario."""
        return self._inputs.name

    @property
    def areas(self) -> dict[str, float]:
        """Each region's area in km², or nothing if the scenario has no ``[geography]``."""
        return self._inputs.areas

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """A copy of each table as it was understood, which `load_scenario` takes as `data`."""
        return self._inputs.frames

    @property
    def simulated(self) -> bool:
        """Whether the scenario, or any table's `origin` column, says the data are simulated."""
        return self._inputs.simulated

    def write(self, folder: str | PathLike[str]) -> None:
        """Write the scenario and its tables into a new or empty folder, to edit or to run.

        Parameters
        ----------
        folder
            It gets ``scenario.toml``, with all inherited keys and no comments, and a CSV file for
            each table.
        """
        write_new_folder(Path(folder), scenario_texts(self._inputs))

    def _repr_html_(self) -> str:
        heading, *lines = (html.escape(line) for line in repr(self).splitlines())
        rows = "".join(
            f"<tr><th>{key}</th><td style='text-align:left'>{text}</td></tr>"
            for key, _, text in (line.partition(":") for line in lines)
        )
        return f"<p><b>{heading}</b></p><table>{rows}</table>"

    def __repr__(self) -> str:
        settings, model = self._settings, self._settings.model
        ages = f"{model.first_age}-{model.max_age}"
        label = "simulated data" if self.simulated else "tables"
        sizes = ", ".join(f"{kind} ({len(t.rows)} rows)" for kind, t in self._inputs.tables.items())
        return "\n".join(
            [
                f"<hakesim.Scenario {self.name}> {settings.title}".strip(),
                f"  years:   {model.first_year}-{model.last_year}, ages {ages}",
                f"  species: {', '.join(settings.species)}",
                f"  regions: {', '.join(model.regions)}",
                f"  fleets:  {', '.join(settings.fleets)}",
                f"  surveys: {', '.join(settings.surveys) or 'none'}",
                *[f"  indices: {', '.join(settings.indices)}"] * bool(settings.indices),
                *[f"  samplers: {', '.join(settings.samplers)}"] * bool(settings.samplers),
                f"  {label}:  {sizes}",
                *(f"  factor {n}: {', '.join(levels)}" for n, levels in settings.factors.items()),
            ]
        )
