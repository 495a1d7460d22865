"""The largest inputs taken. Each is far above real use, and is checked before allocating."""

from hakesim.errors import InputError

FILE_BYTES = 500_000_000
UNPACKED_BYTES = 1_000_000_000
SCENARIO_BYTES = 20_000_000
TABLE_COLUMNS = 5_000
ARRAY_VALUES = 200_000_000  # in a field, a bathymetry, a sheet, or the counts by haul and length

YEARS = 2_000  # of history, or of projection
AGES = 300
LENGTHS = 2_000
SPECIES = 50
SEXES = 10
REGIONS = 200
SOURCES = 500  # fleets and surveys
HISTORY_VALUES = 100_000_000  # years × species × sexes × regions × ages × fleets
MODELS = 2_000
REPLICATES = 10_000_000

HAUL_CLASSES = 300
CELLS = 5_000
VESSELS = 100
OWN_CELLS = 2_000_000  # of a grid that is read


def within(source: object, amount: float, limit: int, what: str, remedy: str) -> None:
    if amount > limit:
        raise InputError(f"{source}: {amount:,.0f} {what} is over the limit of {limit:,}. {remedy}")


def memory_gb() -> float:
    """This machine's memory, or its container's."""
    from distributed.system import memory_limit

    return float(memory_limit() / 1e9)
