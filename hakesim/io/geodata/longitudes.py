"""Longitudes and shapes, written from -180 to 180 or from 0 to 360, laid out without a break."""

import numpy as np
import shapely
import shapely.affinity
from numpy.typing import ArrayLike


def middle(longitudes: ArrayLike) -> float:
    """The middle of the shortest arc that holds them all, from -180 to 180."""
    ordered = np.unique(near(longitudes, 0))
    ordered = ordered[np.isfinite(ordered)]
    if not len(ordered):
        return 0.0
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    west = np.argmax(gaps > 0.99 * gaps.max())  # among equal gaps, the one at 180°
    return float(near(ordered[west] + (360 - gaps[west]) / 2, 0))


def near(longitudes: ArrayLike, centre: ArrayLike) -> np.ndarray:
    """The same meridians, written within 180° of a centre."""
    degrees = np.asarray(longitudes, dtype=float)
    return np.asarray(degrees - 360 * np.floor((degrees - np.asarray(centre) + 180) / 360))


def unbroken(longitudes: ArrayLike) -> np.ndarray:
    """Longitudes that can be averaged and subtracted: 179 and -179 become 2° apart."""
    return near(longitudes, middle(longitudes))


def shape_near(shape: shapely.Geometry, centre: float) -> shapely.Geometry:
    """The same part of the globe as a valid shape, written within 180° of a centre."""
    west, _, east, _ = shape.bounds
    if shape.is_empty or (centre - 180 <= west <= east <= centre + 180 and east - west <= 180):
        return shapely.make_valid(shape)
    if hasattr(shape, "geoms"):
        return shapely.union_all([shape_near(part, centre) for part in shape.geoms])
    if not isinstance(shape, shapely.Polygon):
        return shapely.transform(shape, lambda at: np.c_[near(at[:, 0], centre), at[:, 1]])
    outer, *holes = (_enclosed(ring, centre) for ring in (shape.exterior, *shape.interiors))
    return outer - shapely.union_all(holes) if holes else outer


def _enclosed(ring: shapely.LinearRing, centre: float) -> shapely.Geometry:
    """Edges run the short way round, but a ring about a pole or the globe stays as written."""
    written, latitudes = shapely.get_coordinates(ring).T
    # Far from where the numbers break, an edge of up to 270° is just the side of a wide box.
    seam = 180 if written.min() < 0 else 0
    longest = 180 if abs(near(centre, seam) - seam) < 90 else 270
    longitudes = written + 360 * np.rint((np.unwrap(written, longest, period=360) - written) / 360)
    if longitudes[0] != longitudes[-1] or not np.ptp(longitudes):
        longitudes = written
    whole = shapely.make_valid(shapely.Polygon(np.c_[longitudes, latitudes]))
    window = shapely.box(centre - 180, -90, centre + 180, 90)
    copies = [shapely.affinity.translate(whole, 360 * turns) for turns in range(-2, 3)]
    return shapely.union_all([each & window for each in copies if each.intersects(window)])
