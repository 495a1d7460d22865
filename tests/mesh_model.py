"""The model of sdmTMB's article on index standardisation, by none of the package's code.

A catch is Tweedie. Its log mean is a year's level plus a lasting and a yearly Matérn field, each
linear on the triangles of a mesh (Lindgren et al., 2011), and any polynomial of ln(depth).
"""

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial import ConvexHull, Delaunay
from scipy.special import expit, gammaln, logsumexp

_MARGIN_KM, _OUTER_KM = 25, 20


def mesh(points, cutoff):
    """Its corners are the points, in order, that are not within `cutoff` of an earlier corner."""
    turns = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    around = (points[:, None] + _MARGIN_KM * np.c_[np.cos(turns), np.sin(turns)]).reshape(-1, 2)
    hull = around[ConvexHull(around).vertices]
    sides = zip(hull, np.roll(hull, -1, 0), strict=True)
    rim = np.vstack([np.linspace(a, b, int(np.hypot(*b - a) / 2) + 1, False) for a, b in sides])
    corners = points[:1]
    for candidates, gap in ((points, cutoff), (rim, _OUTER_KM)):
        for point in candidates:
            if np.hypot(*(corners - point).T).min() > gap:
                corners = np.vstack([corners, point])
    return Delaunay(corners)


def _interpolation(triangles, points):
    inside = triangles.find_simplex(points)
    maps = triangles.transform[inside]
    two = np.einsum("nij,nj->ni", maps[:, :2], points - maps[:, 2])
    found = np.zeros((len(points), triangles.npoints))
    np.put_along_axis(found, triangles.simplices[inside], np.c_[two, 1 - two.sum(1)], 1)
    return sparse.csr_array(found)


def _finite_elements(triangles):
    mass, stiffness = np.zeros(triangles.npoints), np.zeros((triangles.npoints,) * 2)
    for corners in triangles.simplices:
        at = triangles.points[corners]
        sides = np.roll(at, 1, 0) - np.roll(at, -1, 0)
        if (area := abs(np.linalg.det(sides[:2])) / 2) > 1:  # not a sliver on the rim
            mass[corners] += area / 3
            stiffness[np.ix_(corners, corners)] += sides @ sides.T / (4 * area)
    return np.diag(mass), stiffness, stiffness / mass @ stiffness


class MeshModel:
    """`hauls` has year, X, Y, depth and density. `degree` is that of the polynomial."""

    def __init__(self, hauls, triangles, degree=0):
        self.hauls, self.triangles, self.degree = hauls, triangles, degree
        self.years, self.elements = np.unique(hauls.year), _finite_elements(triangles)
        groups = list(hauls.groupby("year"))
        self.catches = [own.density.to_numpy() for _, own in groups]
        self.bases = [self._bases(own, year) for year, own in groups]
        self.shared = np.r_[np.zeros(triangles.npoints + degree), np.full(len(groups), 3.0)]
        self.own = np.zeros((len(groups), triangles.npoints))
        start = np.r_[np.log([15, 2, 1.5, 11]), 0]
        steps = {"eps": 1e-4, "gtol": 0.05, "hess_inv0": 0.003 * np.eye(5)}
        self._nll(minimize(self._nll, start, options=steps).x)

    def _bases(self, places, year):
        """Of the shared effects, and of the year's own."""
        field = _interpolation(self.triangles, places[["X", "Y"]].to_numpy())
        logs = np.log(places.depth.clip(self.hauls.depth.min(), self.hauls.depth.max()) / 160)
        powers = logs.to_numpy()[:, None] ** np.arange(1, self.degree + 1)
        levels = np.tile(self.years == year, (len(places), 1))
        return sparse.hstack([field, np.c_[powers, levels]], format="csr"), field

    def _solve(self, shared, own):
        first = self.inverse @ (shared - np.einsum("yks,yk->s", self.slopes, own))
        return first, np.einsum("yjk,yk->yj", self.inverses, own) - self.slopes @ first

    def _nll(self, point):
        """By Laplace's method over the fields, at the best levels and polynomial."""
        reach, lasting, yearly, phi = np.exp(point[:4])
        power, kappa2, count = 1 + expit(point[4]), 8 / reach**2, self.triangles.npoints
        unit = np.tensordot([kappa2, 2, 1 / kappa2], self.elements, 1) / (4 * np.pi)
        prior, of_year = np.pad(unit / lasting**2, (0, len(self.shared) - count)), unit / yearly**2
        up, down, longest = 2 - power, 1 - power, np.inf
        while longest > 1e-6:
            hessian, by_shared, by_own = prior.copy(), prior @ self.shared, self.own @ of_year
            value = (self.shared @ by_shared + np.vdot(self.own, by_own)) / 2
            self.inverses, self.slopes, self.skews = [], [], []
            for year, (catch, (a, b)) in enumerate(zip(self.catches, self.bases, strict=True)):
                log_mean = a @ self.shared + b @ self.own[year]
                due, seen = np.exp(up * log_mean) / phi, catch * np.exp(down * log_mean) / phi
                loss, slope, weight, skew = (due * up**n - seen * down**n for n in range(-1, 3))
                root = cho_factor(of_year + (b.T * weight @ b).toarray())
                across = b.T * weight @ a
                self.inverses.append(cho_solve(root, np.eye(count)))
                self.slopes.append(self.inverses[-1] @ across)
                self.skews.append(skew)
                hessian += a.T * weight @ a - across.T @ self.slopes[-1]
                by_shared += slope @ a
                by_own[year] += slope @ b
                value += loss.sum() + np.log(np.diag(root[0])).sum()
            self.inverse = np.linalg.inv(hessian)
            first, rest = self._solve(by_shared, by_own)
            longest = max(abs(first).max(), abs(rest).max())
            self.shared -= first / max(longest / 2, 1)
            self.own -= rest / max(longest / 2, 1)
        precisions = hessian[:count, :count], prior[:count, :count], of_year
        value += np.linalg.slogdet(precisions)[1] @ [1, -1, -len(self.years)] / 2
        caught = self.hauls.density[self.hauls.density > 0].to_numpy()[:, None]
        lumps, shape = np.arange(1, 120), -up / down
        each = shape * np.log(-caught / (phi * down)) - np.log(phi * up)
        return (
            value - logsumexp(lumps * each - gammaln(lumps + 1) - gammaln(lumps * shape), 1).sum()
        )

    def _variance(self, year, a, b):
        net = a.toarray() - b @ self.slopes[year]
        return (net @ self.inverse * net).sum(1) + (b @ self.inverses[year] * b.toarray()).sum(1)

    def index(self, cells):
        """Each year's summed density, with the first-order correction for bias that TMB makes."""
        pulls = [-s * self._variance(y, *self.bases[y]) / 2 for y, s in enumerate(self.skews)]
        pairs = [(pull @ a, pull @ b) for pull, (a, b) in zip(pulls, self.bases, strict=True)]
        first, rest = self._solve(sum(a for a, _ in pairs), np.array([b for _, b in pairs]))
        found = []
        for place, year in enumerate(self.years):
            a, b = self._bases(cells, year)
            log_mean = a @ (self.shared + first) + b @ (self.own[place] + rest[place])
            found.append(np.exp(log_mean) @ (1 + self._variance(place, a, b) / 2))
        return np.array(found)
