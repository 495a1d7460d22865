"""Write the Alaska sablefish scenarios and their tables: python prepare.py SOURCE DIR

SOURCE is the folder that holds the two .rda files. DIR must be new or empty.
"""

import shutil
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

HERE = Path(__file__).parent
FIRST_YEAR, AGES, LENGTHS = 1960, np.arange(2, 32), np.arange(41, 100, 2)
REGIONS, SEXES = np.array(["bs", "ai", "wgoa", "cgoa", "egoa"]), np.array(["female", "male"])
FLEETS = np.array(["fixed_gear", "trawl"])
ADDED_CONSTANT = 0.001
# The one-region model's weights: of ages, and of the lengths of females and of males.
WEIGHTS = {
    "fixed_gear": (0.826107, 4.183706, 4.269694),
    "trawl": (None, 0.316486, 0.229397),
    "domestic": (3.792245, 1.437920, 1.070538),
    "trawl_survey": (None, 0.670883, 0.465207),
    "japanese": (1.316811, 1.277728, 0.857520),
}


def read_arrays(path):
    try:
        import rdata
    except ImportError:
        sys.exit("These are R files. Install their reader with: pip install rdata")
    if not path.is_file():
        sys.exit(f"{path}: not found. README.md says where to get it.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (listed,) = rdata.read_rda(path).values()
    plain = {str(name): np.ma.asarray(getattr(x, "values", x)) for name, x in listed.items()}
    return {name: x.astype(float).filled(np.nan) for name, x in plain.items()}


def long(values, name, **labels):
    """An array as a table. `labels` has those of each axis, or None for an axis of years."""
    axes = [
        FIRST_YEAR + np.arange(size) if own is None else own
        for own, size in zip(labels.values(), values.shape, strict=True)
    ]
    return pd.Series(
        values.ravel(), pd.MultiIndex.from_product(axes, names=[*labels]), name=name
    ).reset_index()


def biology(data):
    by_age = {"age": AGES, "sex": SEXES}
    years = {FIRST_YEAR: 0, 1995: 1995 - FIRST_YEAR}
    keys = data["SizeAgeTrans"][0, [*years.values()]]
    readings = data.get("AgeingError", data.get("age_error"))
    return {
        "mass": long(data["WAA"][0, 0], "mass_kg", **by_age),
        "maturity": long(data["MatAA"][0, 0, :, 0], "maturity", age=AGES),
        "length_distribution": long(
            keys, "probability", first_year=[*years], length=LENGTHS, **by_age
        ),
        "ageing_error": long(readings, "probability", true_age=AGES, read_age=AGES).assign(
            reader="afsc"
        ),
    }


def series(data, kind, value, **labels):
    """The rows that are marked for use, with any errors."""
    rows = long(data[f"Obs{kind}"], value, **labels)
    errors = {"cv": data[f"Obs{kind}_SE"].ravel()} if "Idx" in kind else {}
    return rows.assign(**errors)[data[f"Use{kind}"].ravel() == 1]


def samples(data, size, regions, surveys):
    """Each sample's proportions by sex. The size of the sample is that of the first sex."""
    parts, classes = [], AGES if size == "age" else LENGTHS
    for kind, sources in (("Fish", FLEETS), ("Srv", surveys)):
        name = f"{kind}{size[:3].capitalize()}Comps"
        shares = data[f"Obs{name}"]
        if not (data[f"Use{name}"] == 1).any():
            continue
        labels = {"region": regions, "year": None, size: classes, "sex": SEXES, "source": sources}
        sizes = np.broadcast_to(data[f"ISS_{name}"][:, :, None, :1], shares.shape)
        used = np.broadcast_to(data[f"Use{name}"][:, :, None, None] == 1, shares.shape)
        parts.append(
            long(shares, "proportion", **labels).assign(sample_size=sizes.ravel())[used.ravel()]
        )
    return pd.concat(parts, ignore_index=True).dropna(subset="proportion")


def normalised(rows, sample, cells):
    """hakesim rescales the proportions once the constant is added, so the size makes up for it."""
    total = rows.groupby(sample).proportion.transform("sum")
    size = rows.sample_size * (1 + cells * ADDED_CONSTANT)
    return rows.assign(proportion=(rows.proportion / total).round(8), sample_size=size.round(6))


def one_region(data):
    surveys, axes = ["domestic", "trawl_survey", "japanese"], {"region": [""], "year": None}
    cpue = series(data, "FishIdx", "value", **axes, series=FLEETS[: data["ObsFishIdx"].shape[-1]])
    cpue["series"] = "cpue_" + pd.cut(
        cpue.year, [0, 1994, 2015, 9999], labels=["early", "1995", "2016"]
    ).astype(str)
    indices = pd.concat([cpue, series(data, "SrvIdx", "value", **axes, series=surveys)])
    ages, lengths = (samples(data, size, [""], surveys) for size in ("age", "length"))
    ages = ages[ages.sex == "female"].drop(
        columns="sex"
    )  # where the file keeps both sexes together
    ages["sample_size"] *= [WEIGHTS[source][0] for source in ages.source]
    lengths["sample_size"] *= [
        WEIGHTS[row.source][1 + (row.sex == "male")] for row in lengths.itertuples()
    ]
    lengths = lengths.assign(sample_number=lengths.sex, sex="only_" + lengths.sex)
    tables = {
        "catch": series(data, "Catch", "catch_kt", **axes, fleet=FLEETS),
        "indices": indices.assign(cv=indices.cv / indices.value),
        "ages": normalised(ages, ["source", "year"], len(AGES)),
        "lengths": normalised(lengths, ["source", "year", "sex"], len(LENGTHS)),
    }
    for rows in (tables["ages"], tables["lengths"]):
        rows["sample_month"] = np.where(rows.source.isin(surveys), 0, np.nan)
    return {name: rows.drop(columns="region") for name, rows in tables.items()} | biology(data)


def five_regions(data):
    surveys, axes = ["japanese", "domestic"], {"region": REGIONS, "year": None}
    indices = series(data, "SrvIdx", "value", **axes, series=surveys)
    tables = {
        "catch": series(data, "Catch", "catch_kt", **axes, fleet=FLEETS),
        "indices": indices.assign(series=indices.series + "_" + indices.region).drop(
            columns="region"
        ),
    }
    for size in ("age", "length"):
        rows = normalised(
            samples(data, size, REGIONS, surveys), ["source", "region", "year"], 2 * len(AGES)
        )
        is_survey = rows.source.isin(surveys)
        tables[f"{size}s"] = rows.assign(
            source=rows.source.mask(is_survey, rows.source + "_" + rows.region)
        )
    return tables | biology(data) | tags(data)


def tags(data):
    """Ages and sexes were worked out from lengths, so the counts are not whole."""
    region, year = data["tag_release_indicator"].astype(int).T - 1
    cohorts = pd.DataFrame({"release_region": REGIONS[region], "release_year": FIRST_YEAR + year})
    releases = long(data["Tagged_Fish"], "count", cohort=cohorts.index, age=AGES, sex=SEXES)
    found = np.nansum(data["Obs_Tag_Recap"], -1)
    recaptures = long(
        found, "count", liberty=range(len(found)), cohort=cohorts.index, region=REGIONS, age=AGES
    )
    releases, recaptures = (
        rows[rows["count"] > 0].join(cohorts, on="cohort").drop(columns="cohort")
        for rows in (releases, recaptures)
    )
    recaptures["year"] = recaptures.release_year + recaptures.liberty
    return {
        "tag_releases": releases[["release_year", "release_region", "sex", "age", "count"]],
        "tag_recaptures": recaptures[
            ["release_year", "release_region", "year", "region", "age", "count"]
        ],
    }


def write(folder, tables):
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False, float_format="%.9g")


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    source, folder = map(Path, sys.argv[1:])
    if folder.exists() and any(folder.iterdir()):
        sys.exit(f"{folder}: is not empty. Choose another.")
    five, one = (read_arrays(source / f"{name}_rg_sable_data.rda") for name in ("mlt", "sgl"))
    write(folder, five_regions(five))
    write(folder / "one-region-tables", one_region(one))
    for path in [*HERE.glob("*.toml"), *HERE.glob("*.geojson")]:
        shutil.copy(path, folder)
