"""Values that can be read, but can hardly be meant."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from hakesim.io.columns import Column, as_label

_NINES = re.compile(r"-?(9{2,})(\.9+)?")
_CODE_RATIO, _SIZE_RATIO, _SIZES_TO_TELL = 5, 4, 8


def suspect_values(typed: pd.DataFrame, column: Column, headers: list[str]) -> Iterator[str]:
    """Codes for a missing value, and a length or depth far beyond all others."""
    values = abs(typed.to_numpy(float))
    sizes = np.unique(values[~np.isnan(values)])
    for place in np.flatnonzero((sizes % 100 >= 99) | (sizes == sizes.max(initial=0))):
        size, below = sizes[place], sizes[place - 1] if place else np.inf
        is_last = place == len(sizes) - 1
        nines = _NINES.fullmatch(f"{size:.12g}")
        if nines and (len(nines[1]) > 3 or (is_last and size > _CODE_RATIO * below > 0)):
            cause = f"looks like a code for a missing value. If it is one, {column.if_missing}."
        elif (
            column.name in ("length", "depth")
            and is_last
            and len(sizes) >= _SIZES_TO_TELL
            and size > _SIZE_RATIO * below
        ):
            cause = f"is {size / below:.0f} times the next largest. Check its unit."
        else:
            continue
        rows, places = np.nonzero(values == size)
        more = f" and {len(rows) - 1} more" * (len(rows) > 1)
        header = as_label(headers[places[0]])
        yield f"row {typed.index[rows[0]]}{more}, column '{header}': {size:.12g} {cause}"
