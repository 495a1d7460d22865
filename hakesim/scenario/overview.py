"""What was read: the rows, years and total of every series."""

import pandas as pd

from hakesim.scenario.scenario import Scenario
from hakesim.scenario.tables import LAYOUTS


def series_overview(scenario: Scenario) -> pd.DataFrame:
    records = []
    for kind, table in scenario._tables.items():
        layout = LAYOUTS[kind]
        for (owner, species), rows in table.rows.groupby([layout.owner, "species"]):
            years = f"{rows.year.min()}-{rows.year.max()}"
            records.append((kind, owner, species, len(rows), years, rows[layout.measure].sum()))
    return pd.DataFrame(records, columns=["table", "series", "species", "rows", "years", "total"])
