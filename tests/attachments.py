"""The frequencies of small undamped models on springs and masses, by dense eigenproblems."""

import numpy as np
import scipy.linalg as la
from all_modes import dense


def frequencies(M, K, top):
    """In Hz, ascending. Those near `top` are the most accurate."""
    shift, unit = (0.2 * np.pi * top) ** 2, np.diag(np.diag(K + top**2 * M) ** -0.5)
    inverses = la.eigvalsh(unit @ M @ unit, unit @ (K + shift * M) @ unit)[::-1]
    return np.sqrt(np.abs(1 / np.maximum(inverses, 1e-100) - shift)) / (2 * np.pi)


def attached(system, springs, masses, top):
    """With these matrices on its first inputs."""
    B = dense(system.B)[:, : len(springs)]
    return frequencies(dense(system.M) + B @ masses @ B.T, dense(system.K) + B @ springs @ B.T, top)


def worst_error(system, rom, top, trials=12):
    """Over the frequencies from `top` / 1000 to `top`: free, and on random attachments that range
    from far softer and lighter than the body to far stiffer and heavier.
    """
    count, random, errors = len(rom.interface), np.random.default_rng(0), [0.0]
    square, B = (2 * np.pi * top) ** 2, dense(system.B)[:, :count]
    receptance = B.T @ la.solve(dense(system.K) + square * dense(system.M), B)
    root = np.diag(receptance)[:, None] ** -0.5
    for trial in range(trials):
        springs, masses = (
            root * random.normal(size=(count, count)) * 10 ** random.uniform(-1.5, most, count)
            for most in (2.5, 0.5)
        )
        springs, masses = springs @ springs.T * (trial % 3 > 0), masses @ masses.T / square
        masses *= trial % 2
        exact, found = (attached(each, springs, masses, top) for each in (system, rom))
        inside = np.flatnonzero((top / 1000 < exact) & (exact <= top))
        errors += list(np.abs(np.append(found, exact + np.inf)[inside] / exact[inside] - 1))
    return max(errors)
