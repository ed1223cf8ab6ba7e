"""The paper's two solvers, written from its appendix in plain NumPy, one sample at a time."""

import numpy as np


def mfv(x, tolerance=1e-5):
    """(location, reported scale, iterations)."""
    if np.ptp(x) == 0:
        return x[0], 0.0, 0
    location, scale = np.median(x), np.sqrt(3) / 2 * np.ptp(x)
    for iteration in range(1, 100_001):
        weight = 1 / (scale**2 + (x - location) ** 2)
        new_location = np.sum(weight * x) / np.sum(weight)
        new_scale = np.sqrt(3 * np.sum((weight * (x - location)) ** 2) / np.sum(weight**2))
        if max(abs(new_location - location), abs(new_scale - scale)) < tolerance:
            return new_location, new_scale * (new_scale > tolerance), iteration
        location, scale = new_location, new_scale
    return np.nan, np.nan, iteration


def logistic_system(x, location, scale):
    """The two equations and the appendix's closed-form Jacobian."""
    z = (x - location) / (2 * scale)
    t = np.tanh(z)
    c = 1 - t**2
    jacobian = -np.mean([[c / 2, z * c], [t * c, 2 * z * t * c]], axis=2) / scale
    return np.array([t.mean(), np.mean(t**2) - 1 / 3]), jacobian


def logistic(x, tolerance=1e-5):
    """(location, scale, halvings made); NaN when unresolved."""
    floor, halved = 1e-10 * max(np.ptp(x), 1), 0
    if np.ptp(x) <= floor:
        return np.median(x), 0.0, 0
    support, counts = np.unique(x, return_counts=True)
    if len(support) == 2 and not 1 / 3 < counts[0] / counts[1] < 3:
        return np.nan, np.nan, 0
    mad = np.median(np.abs(x - np.median(x)))
    fallback = max(np.sqrt(3) / np.pi * x.std(), 10 * floor)
    theta = np.array([np.median(x), mad / np.log(3) if mad else fallback])
    for _ in range(500):
        equations, jacobian = logistic_system(x, *theta)
        if np.abs(equations).max() < 1e-15:
            return *theta, halved
        if not np.linalg.cond(jacobian) <= 1e14:
            break
        step = -np.linalg.solve(jacobian, equations)
        for _ in range(33):
            trial = theta + step
            if trial[1] > floor and (
                np.abs(logistic_system(x, *trial)[0]).max() < np.abs(equations).max()
            ):
                break
            step, halved = step / 2, halved + 1
        else:
            break
        theta = trial
        if np.abs(step).max() < tolerance:
            return *theta, halved
    return np.nan, np.nan, halved
