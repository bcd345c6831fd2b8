"""The sizes of responses and of their errors."""

from typing import Any

import numpy as np

from sosolve.arrays import Array


def matrix_norms(values: Array) -> Array:
    """The 2-norm of the number, vector or matrix at every point; not finite where that is not."""
    stack = values.reshape(*values.shape, *[1] * (3 - values.ndim))
    stack = stack.transpose(0, 2, 1) if stack.shape[1] > stack.shape[2] else stack
    largest: Array = np.abs(stack).max(axis=(1, 2)).astype(float)
    usable = np.isfinite(largest) & (largest > 1e-300)
    unit = stack[usable] / largest[usable, None, None]
    with np.errstate(over="ignore"):
        largest[usable] *= np.sqrt(np.linalg.eigvalsh(unit @ unit.conj().transpose(0, 2, 1))[:, -1])
    return largest


def frobenius_norms(values: Array) -> Array:
    """Upper bounds on the `matrix_norms` of complex matrices. A NaN gives infinity."""
    flat = np.ascontiguousarray(values).reshape(len(values), -1).view(float)
    return np.nan_to_num(np.sqrt(np.einsum("ij,ij->i", flat, flat)), nan=np.inf, posinf=np.inf)


def distances(ours: Array, theirs: Array) -> Array:
    """The `matrix_norms` of a difference. A NaN is infinitely far from anything."""
    return np.nan_to_num(matrix_norms(ours - theirs), nan=np.inf, posinf=np.inf)


def time_sizes(responses: Array) -> Array:
    """At each time, the largest response to one input: in the 2-norm, and as a single entry."""
    with np.errstate(over="ignore", invalid="ignore"):
        euclidean = np.linalg.norm(responses, axis=1).max(axis=1)
    sizes = np.array([euclidean, np.abs(responses).max(axis=(1, 2))])
    return np.where(np.isnan(sizes), np.inf, sizes)


def peak(responses: Array) -> float:
    """The largest 2-norm of the outputs, over all times and inputs."""
    return float(time_sizes(responses)[0].max())


def time_errors(gaps: Array, peaks: Array) -> Array:
    """From the `time_sizes` of an error and the largest of a response's: the larger ratio."""
    return ratio(gaps, peaks[:, None]).max(axis=0)


def step_errors(full: Array, reduced: Array, within: Array | slice = slice(None)) -> Array:
    """At every time, the error relative to the largest response at the times `within`."""
    return time_errors(time_sizes(full - reduced), time_sizes(full[within]).max(axis=1, initial=0))


def ratio(error: Any, size: Any) -> Array:
    """error / size, where no error counts as 0 even on a size of 0."""
    with np.errstate(all="ignore"):
        return np.where(error == 0, 0.0, np.divide(error, size))
