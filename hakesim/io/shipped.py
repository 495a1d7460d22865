"""The scenarios and data that come with the package."""

from pathlib import Path


def shipped_folder(name: str) -> Path:
    """`scenarios` or `data`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    inside = package / "_shipped" / name
    return inside if inside.is_dir() else package.parent / name


def benguela_file(name: str) -> Path:
    """The bathymetry or the coastline."""
    return shipped_folder("data") / "benguela" / name
