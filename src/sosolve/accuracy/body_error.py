"""The error of a flexible body: that of its natural frequencies, free or attached to anything.

It is bounded as in `sosolve.dense.body_motions`, from 0 Hz to the end of the band. A body has no
finite response at those frequencies, so the full matrices are asked beside the axis.
"""

from __future__ import annotations

import math

import numpy as np

from sosolve.accuracy.channel_norms import ChannelNorm, EachChannel
from sosolve.accuracy.measures import ErrorMeasure
from sosolve.accuracy.sampled import Measurement, SampledError
from sosolve.accuracy.targets import Targets
from sosolve.arrays import Array
from sosolve.dense.body_motions import BodyMotions
from sosolve.dense.modal import ModalForm
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import Response
from sosolve.model.ranges import make_range
from sosolve.model.result import Curves
from sosolve.model.settings import Settings
from sosolve.projection.projected import Projection, sides_worth_solving

#: Re s over Im s. It keeps H(s) finite, and every mode still stands out at some point.
_BESIDE = 0.04
_SHARES = np.union1d(np.geomspace(0.02, 0.1, 3), np.linspace(0.2, 1, 13))  # of the band's end
_SAFETY = 0.1  # on the residuals, for a resonance between the points


class BodyMeasure(ErrorMeasure):
    """The largest relative error of a natural frequency, under any attachment to the interface."""

    converges_fast = True

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, make_range(band=(0, settings.range.intervals[-1][1])))
        self._top, self._count = self.limits.angular[0][1], len(settings.interface)

    def motions(self, model: DenseModel, rigid: Array | None = None) -> BodyMotions:
        """Those of a model in its normal modes. Its other ports count as places of attachment,
        unless they are too many for the basis to follow each.
        """
        stiffness = np.diag(model.K) if rigid is None else np.diag(model.K) * ~rigid
        ports = model.B, np.vstack(model.sensors).T
        sides = sides_worth_solving(model.B.shape[1], len(model.Cp))
        loads = np.hstack([ports[dual] for dual in sides])
        return BodyMotions(stiffness, np.diag(model.M), loads, self._count, self._top)

    def norm(self, projection: Projection) -> ChannelNorm:
        return EachChannel(~self.zero_channels(projection))

    def zero_channels(self, projection: Projection) -> Array:
        """None: no channel is measured against its own response."""
        return np.zeros((projection.outputs, projection.inputs), bool)

    def port_weights(self, projection: Projection) -> tuple[Array, Array]:
        return np.ones(projection.inputs), np.ones(projection.outputs)

    def sampled(self, reference: Response, norm: ChannelNorm, alpha: float) -> SampledError:
        return BodyError(reference, norm, self.motions(reference.model))

    def judged_points(self, modal: ModalForm, alpha: float) -> Array:
        return _beside(self._top * _SHARES)

    def targets(
        self, projection: Projection, alpha: float, accuracy: float, for_gramians: bool
    ) -> Targets:
        points = self.judged_points(projection.modal(), alpha)
        return Targets.at(points, _SAFETY * math.sqrt(accuracy))

    def change(self, projection: Projection, earlier: int, alpha: float) -> float:
        """The error that its `earlier` columns have as a body."""
        modal = projection.modal()
        if not modal.dissipative:
            return 0.0  # no more vectors can mend that, and the constraint modes refuse it
        columns = np.linalg.pinv(modal.transform)[:, :earlier]
        columns = np.hstack([columns, np.eye(len(columns))[:, modal.rigid]])
        return float(self.motions(modal.model, modal.rigid).errors(columns).max())

    def rounding_error(self, projection: Projection, alpha: float) -> float:
        points = self.judged_points(modal := projection.modal(), alpha)
        return float((projection.sensitivity(points) / _energies(modal.response, points)).max())


class BodyError(SampledError):
    """For models whose `T` leads to the unknowns of the `reference`, which are normal modes."""

    description = (
        "a bound on the relative error of every natural frequency up to the end of the band, with "
        "the body free or with anything attached to its interface"
    )
    checked_at = "the worst frequencies and the ends of the band"

    def __init__(self, reference: Response, norm: ChannelNorm, motions: BodyMotions) -> None:
        self.reference, self.norm, self.motions = reference, norm, motions
        self._points = _beside(motions.frequencies[0] * _SHARES)
        self.edges = self._points[[0, -1]]

    def measure(self, model: Response) -> Measurement:
        """A model that is no projection of the reference is judged by its ports alone."""
        if model.model.T is None:
            changes = model.transfer(self._points) - self.reference.transfer(self._points)
            omega, errors = self._points.imag, self.relative(self._points, changes)
        else:
            omega, errors = self.motions.frequencies, self.motions.errors(model.model.T)
        worst = omega[np.argsort(-errors, kind="stable")]
        error, hertz = float(errors.max()), float(worst[0]) / (2 * math.pi)
        return Measurement(
            error, float((errors * omega).max()) / (2 * math.pi), hertz, _beside(worst[:1])
        )

    def error_against(self, model: Response, points: Array, values: Array) -> float:
        """None follows, as modes above the band count there. The points check the reference."""
        return 0.0

    def exceeds(self, model: Response, limit: float) -> bool:
        T = model.model.T
        return T is not None and bool(self.motions.errors(T, 1)[0] > limit)

    def cost(self, order: int) -> float:
        return sum(8.0 * shapes.size * (order + shapes.shape[1]) for shapes in self.motions.shapes)

    def tolerated(self, points: Array) -> Array:
        return _energies(self.reference, points)

    def fitting_points(self) -> Array:
        return self._points

    def curves(self, model: Response) -> Curves:
        """None, as the response is infinite at every resonance."""
        nothing = np.empty((0, len(model.model.Cp), model.model.B.shape[1]), complex)
        return Curves("frequency", np.empty(0), nothing, nothing)


def _beside(omega: Array) -> Array:
    return (_BESIDE + 1j) * omega


def _energies(response: Response, points: Array) -> Array:
    """‖l‖‖x‖ in K + |s|²M, for the states of each output and input: (points, outputs, inputs).

    A change δK moves H by lᵀδK x, and a frequency by xᵀδK x over the square of that norm.
    """
    roots = np.sqrt(response.model.sizes_at(points))
    x, l = (
        np.vstack([response.state_norms(points[[i]], dual, root) for i, root in enumerate(roots)])
        for dual in (False, True)
    )
    return np.maximum(l[:, :, None] * x[:, None, :], np.finfo(float).tiny)
