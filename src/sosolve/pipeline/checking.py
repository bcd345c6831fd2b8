"""Step 4, check: solve the full model at the chosen model's worst points, and compare."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.sampled import SAMPLING_MARGIN
from sosolve.accuracy.stand_in import LACKING
from sosolve.arrays import Array, Block
from sosolve.basis.built import BuiltBasis
from sosolve.basis.full_response import FullResponse, field_gap, full_response
from sosolve.pipeline.reducing import USUAL_TARGET, Finding
from sosolve.pipeline.sensitivity import Sensitivity, export_error
from sosolve.projection.projected import Projection
from sosolve.selection.static import STATIC_ERROR, static_gain

_CONFIRMED_POINTS = 3  # the worst ones, for an error target; one serves without
_SOLVED_SHARE = 1e-3  # of the target: the full model's response is computed to this
_SOLVED_FIELD = 1e-2  # the same for the field, whose errors are not squares of the states'


@dataclass(frozen=True, eq=False)
class Check:
    """What the full matrices say about the chosen model. Every rank has it."""

    points: Array
    error: float
    target: float | None
    #: How far the stand-in may be from the full model there, in the error measure.
    gap: float
    sensitivity: Sensitivity
    #: If the static gain is to be kept: its error, with how well the full model's own is known.
    static: float
    static_gap: float
    method: str
    #: What the digits that an export has dropped may have done to the response.
    export_error: float = 0.0
    #: The error of the whole field, with what the stand-in may lack, and its target.
    field: float | None = None
    field_target: float = math.inf
    #: This rank's rows of the full model's states at the points, if it was solved iteratively.
    states: Block | None = None

    @property
    def allowance(self) -> float:
        """What is kept back from an error target, since the gap may be larger elsewhere."""
        return LACKING * self.gap

    @property
    def is_accurate(self) -> bool:
        """A NaN meets nothing, here and below."""
        return self.error + self.allowance <= (self.target or math.inf)

    @property
    def keeps_static(self) -> bool:
        return self.static <= STATIC_ERROR

    @property
    def keeps_field(self) -> bool:
        return self.field is None or self.field <= self.field_target

    @property
    def blames_the_basis(self) -> bool:
        """Whether the model falls short, and a better stand-in or a new search could mend that."""
        if self.target is None:
            return not self.keeps_static
        is_met = self.is_accurate and self.keeps_static and self.keeps_field
        is_best = self.allowance < SAMPLING_MARGIN * self.target and self.error > self.target
        return not (is_met or is_best)


def check(basis: BuiltBasis, found: Finding) -> Check:
    """Collective. The finding is rank 0's."""
    system, projection = basis.subspace.system, basis.subspace.projection
    comm, field = system.comm, basis.rule.measures[0].field
    with system.engine.monitor.phase("confirming"):
        sampled = comm.only_on_root(lambda: found.choice.judge.sampled)
        sensitivity = comm.on_root(lambda: Sensitivity.of(projection, sampled))
        points, wanted = comm.on_root(lambda: _where(found, sensitivity))
        full = full_response(basis.builder, points, wanted)
        checked = comm.on_root(lambda: _compared(found, full, sensitivity, projection))
        lost = export_error(basis.subspace, sensitivity, sampled, checked.target or USUAL_TARGET)
        checked = replace(checked, states=full.states, export_error=lost)
        if field is None:
            return checked
        error, point, _ = comm.on_root(lambda: found.chosen.field or (math.nan, 0j, False))
        points = field.checked_points(point, checked.points)
        error += field_gap(basis.builder, points, _SOLVED_FIELD * field.target)
    points = np.append(checked.points, point)
    return replace(checked, points=points, field=error, field_target=field.target)


def _where(found: Finding, sensitivity: Sensitivity) -> tuple[Array, Array]:
    """The points, and how well H has to be known at each."""
    judge, target = found.choice.judge, found.choice.settings.target
    sampled, solved = judge.sampled, _SOLVED_SHARE * (target or USUAL_TARGET)
    worst = found.chosen.measurement.critical_points[: _CONFIRMED_POINTS if target else 1]
    sensitive = [sensitivity.points[sensitivity.changes.argmax()]] * (sensitivity.largest > solved)
    points = np.unique(np.concatenate([worst, sampled.edges, sensitive]))
    points = sampled.checked_points(points, target) if target else points
    # Where the stand-in may lack a share of the target, a small part of that can go unseen.
    solved = max(solved, max(judge.stand_in.share * (target or 0.0), found.noise) / LACKING**2)
    wanted = solved * sampled.tolerated(points) * np.ones(judge.stand_in.zero_channels.shape)
    if (static := judge.demands.static) is not None:
        points, wanted = np.append(points, 0), np.concatenate([wanted, static.tolerances[None]])
    return points, wanted


def _compared(
    found: Finding, full: FullResponse, sensitivity: Sensitivity, projection: Projection
) -> Check:
    judge, chosen = found.choice.judge, found.chosen
    sampled, static, static_gap = judge.sampled, 0.0, 0.0
    points, values, uncertainty = full.points, full.values, full.uncertainty
    if (kept := judge.demands.static) is not None:
        static_gap = kept.relative(uncertainty[-1])
        static = kept.relative(static_gain(chosen.model)[0] - values[-1]) + static_gap
        points, values, uncertainty = points[:-1], values[:-1], uncertainty[:-1]
    expected, modal = sampled.reference.transfer(points), judge.stand_in.modal
    if found.cleaning is not None and modal.modal_part is None:
        # What was cleaned in the projection alone is not in the full matrices.
        values = values + expected - modal.exact_response.transfer(points)
    gaps = sampled.relative(points, np.abs(expected - values) + uncertainty)
    gap = float(np.append(gaps, found.noise).max())
    error = max(chosen.error, sampled.error_against(chosen.response, points, values))
    on = "the full model" if projection.is_complete else f"a projection of size {projection.size}"
    method = f"Sampled and refined on {on}, then checked by {full.method} at {sampled.checked_at}"
    target = found.choice.settings.target
    return Check(points, error, target, gap, sensitivity, static, static_gap, method)
