"""GeoPop's Laplace approximation written out with dense matrices, from the equations alone."""

import numpy as np
from scipy.special import gammaln


def stepped_spectrum(design, growth, mortality, noise, recruitment_sd):
    """The mean and covariance of φ at the surveys, by running every step from long before."""
    classes, moved = len(design.lengths), growth / design.width / 32
    memory = np.exp(-1 / 16)
    step = np.zeros((classes, classes))
    step[0, 0] = memory
    for size in range(1, classes):
        step[size, size - 1 : size + 1] = moved, 1 - moved
    fresh = np.diag([recruitment_sd**2 * (1 - memory**2)] + [noise] * (classes - 1))
    mean, settled = np.zeros(classes), np.zeros((classes, classes))
    for _ in range(4000):
        mean = step @ mean - mortality / 32 * (np.arange(classes) > 0)
        settled = step @ settled @ step.T + fresh

    def between(later, earlier):
        if later < earlier:
            return between(earlier, later).T
        return np.linalg.matrix_power(step, round(32 * (later - earlier))) @ settled

    times = design.survey_times
    return mean, np.block([[between(a, b) for b in times] for a in times])


def covariance_and_mean(design, values, recruitment_sd=1.0):
    """Of log expected counts over haul × class. `values` has δ in the place of H."""
    l50, selection_range, growth, mortality, noise, time, size, delta, field, nugget = values
    lengths, hauls = design.lengths, len(design.cell)
    precision = delta * np.eye(len(design.space))
    for a, b in design.space.links:
        precision[np.ix_([a, b], [a, b])] += [[1, -1], [-1, 1]]
    space = np.linalg.inv(precision)
    space *= field / np.diag(space).mean()
    year = np.floor(design.survey_times[design.survey])
    shared = space[np.ix_(design.cell, design.cell)] * np.exp(-abs(year[:, None] - year) / time)
    by_size = np.exp(-abs(lengths[:, None] - lengths) / size)
    mean, spectrum = stepped_spectrum(design, growth, mortality, noise, recruitment_sd)
    place = (design.survey[:, None] * len(lengths) + np.arange(len(lengths))).ravel()
    covariance = np.kron(shared + nugget * np.eye(hauls), by_size) + spectrum[np.ix_(place, place)]
    level = np.log((design.counts.sum() + 1) / np.exp(design.log_effort).sum() / len(lengths))
    selection = 1 / (1 + 3 ** (-2 * (lengths - l50) / selection_range))
    return covariance + 100, (design.log_effort[:, None] + level + mean + np.log(selection)).ravel()


def laplace(design, values):
    """The negative log likelihood, and the mode and posterior covariance of log expected counts."""
    covariance, mean = covariance_and_mean(design, values)
    precision, counts = np.linalg.inv(covariance), design.counts.ravel()
    mode = np.log(counts + 0.5)
    for _ in range(200):
        hessian = precision + np.diag(np.exp(mode))
        step = np.linalg.solve(hessian, counts - np.exp(mode) - precision @ (mode - mean))
        mode += step / max(1, abs(step).max())
        if abs(step).max() < 1e-11:
            break
    nll = (np.exp(mode) - counts * mode + gammaln(counts + 1)).sum()
    nll += (mode - mean) @ precision @ (mode - mean) / 2
    nll += (np.linalg.slogdet(hessian)[1] + np.linalg.slogdet(covariance)[1]) / 2
    return nll, mode, np.linalg.inv(hessian)
