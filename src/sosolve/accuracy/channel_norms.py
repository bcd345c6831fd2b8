"""How the errors of the channels, the input-output pairs, become one number.

Responses have the shape (points, outputs, inputs). Nothing here is collective.
"""

from abc import ABC, abstractmethod

import numpy as np

from sosolve.accuracy.norms import matrix_norms, time_sizes
from sosolve.arrays import Array
from sosolve.dense.channels import channel_scales


class ChannelNorm(ABC):
    """It divides the channels into groups, each of which is measured against its own response."""

    #: Whose response an error is that of, and is relative to, for a sentence.
    words: tuple[str, str]
    #: Whether each channel is a group by itself.
    is_by_pairs = False

    @abstractmethod
    def sizes(self, values: Array) -> Array:
        """A quick size of each group at each point, shaped (points, groups)."""

    @abstractmethod
    def pointwise_scales(self, sizes: Array) -> Array:
        """What errors in a band are relative to, from the `sizes` of the response."""

    @abstractmethod
    def products(self, outputs: Array, inputs: Array) -> Array:
        """Each group's Σ outputs[i]·inputs[j] over its channels, shaped (points, groups)."""

    @abstractmethod
    def ratios(self, changes: Array, scales: Array) -> Array:
        """The error at each point. `scales` are shaped like `as_channels`, for each point."""

    @abstractmethod
    def time_sizes(self, responses: Array) -> Array:
        """The sizes of responses in time, as a row for each way of reading them."""

    @abstractmethod
    def largest(self, peaks: Array) -> Array:
        """Each group's largest, of a number for each channel."""

    @abstractmethod
    def as_channels(self, scales: Array) -> Array:
        """From a scale for each group to an array that divides (outputs, inputs)."""


class AllChannels(ChannelNorm):
    """The norm of the whole transfer matrix, which the strongest channels decide."""

    words = ("the", "the")

    def sizes(self, values: Array) -> Array:
        return np.linalg.norm(values, axis=(1, 2))[:, None]

    def pointwise_scales(self, sizes: Array) -> Array:
        return sizes

    def products(self, outputs: Array, inputs: Array) -> Array:
        return (outputs.sum(axis=1) * inputs.sum(axis=1))[:, None]

    def ratios(self, changes: Array, scales: Array) -> Array:
        return matrix_norms(changes) / scales[:, 0, 0]

    def time_sizes(self, responses: Array) -> Array:
        return time_sizes(responses)

    def largest(self, peaks: Array) -> Array:
        return peaks.max(keepdims=True)[0]

    def as_channels(self, scales: Array) -> Array:
        return scales[:1, None]


class EachChannel(ChannelNorm):
    """The worst of the `nonzero` channels, each against its own response."""

    words = ("any input-output pair's", "its")
    is_by_pairs = True

    def __init__(self, nonzero: Array) -> None:
        self.nonzero = nonzero

    def sizes(self, values: Array) -> Array:
        return np.abs(values[:, self.nonzero])

    def pointwise_scales(self, sizes: Array) -> Array:
        return channel_scales(sizes, sizes.max(axis=0), pointwise=True)

    def products(self, outputs: Array, inputs: Array) -> Array:
        return (outputs[:, :, None] * inputs[:, None, :])[:, self.nonzero]

    def ratios(self, changes: Array, scales: Array) -> Array:
        return (np.abs(changes) / scales).max(axis=(1, 2))

    def time_sizes(self, responses: Array) -> Array:
        return self.sizes(responses).T

    def largest(self, peaks: Array) -> Array:
        return peaks[self.nonzero]

    def as_channels(self, scales: Array) -> Array:
        """No change of a zero channel counts."""
        spread = np.full(self.nonzero.shape, np.inf)
        spread[self.nonzero] = scales
        return spread


def each_channel(zero: Array) -> ChannelNorm:
    """A response that is zero throughout has no channel to measure by itself."""
    return AllChannels() if zero.all() else EachChannel(~zero)
