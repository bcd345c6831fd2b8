"""Growing rational Krylov spaces of a realization (Section 3.1.3). All of it is collective."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.tall import real_span
from sosolve.gramians.linearized.ritz import krylov_shifts
from sosolve.gramians.linearized.state_basis import StateBasis

_GROWTH = 0.2  # of a space in each round, which keeps the dense work a few times the last round's
#: Rounds at rounding without a better residual, and rounds with an unstable projection of more
#: than the given size, before giving up.
_IDLE_ROUNDS, _UNSTABLE_ROUNDS, _UNSTABLE_FROM = 3, 5, 100


class RationalSpace(ABC):
    """A space that is grown for some purpose, and what its latest examination found."""

    space: StateBasis
    #: The directions that the next shifts are applied to.
    continuation: Block
    #: The residual, and the latest change of a matrix function. Both are relative.
    residual, change = 1.0, 0.0
    #: Whether the right-hand side is known well enough, and whether the projection is stable.
    has_function = stable = True
    rounds_at_rounding = 0

    @property
    @abstractmethod
    def is_solved(self) -> bool: ...

    @property
    def needs_stability(self) -> bool:
        return False

    @abstractmethod
    def examine(self, even_if_unchanged: bool = False) -> None:
        """Solve the projected problem, and find its residual in the full space."""

    @abstractmethod
    def scores(self) -> tuple[Array, Array, Array]:
        """Candidate shifts, the residual at each, and the Ritz values. For rank 0."""

    def finish(self) -> None:  # noqa: B027
        """Growth has ended, perhaps short of its purpose."""


def grow(
    sides: Sequence[RationalSpace], max_basis: int, functions_only: bool = False
) -> tuple[str, list[dict[str, float]]]:
    """Grow the spaces until they are solved, or just have their right-hand sides.

    Every factorisation serves all spaces that are not done. Returns why growth ended (done,
    unstable, full, rounding or stalled), and its history.
    """
    monitor, history = sides[0].space.realization.engine.monitor, []
    best, idle, unstable, end = np.inf, 0, 0, ""
    while not end:
        with monitor.phase("projected Gramians"):
            for side in sides:
                side.examine()
        size = max(side.space.size for side in sides)
        residual, change = max(s.residual for s in sides), max(s.change for s in sides)
        history.append({"basis_size": size, "residual": residual, "change": change})
        monitor.status(f"basis {size}, residual {residual:.1e}, change {change:.1e}")
        waiting = [s for s in sides if not (s.has_function if functions_only else s.is_solved)]
        progress = max((max(side.residual, side.change) for side in waiting), default=0.0)
        at_rounding = all(side.rounds_at_rounding for side in waiting)
        idle = idle + 1 if at_rounding and progress > 0.5 * best else 0
        best = min(best, progress)
        hopeless = any(not side.stable and side.needs_stability for side in waiting)
        unstable = unstable + 1 if hopeless and size > _UNSTABLE_FROM else 0
        with_room = [side for side in waiting if side.space.size < max_basis]
        if unstable > _UNSTABLE_ROUNDS and all(side.has_function for side in sides):
            end = "unstable"
        elif not with_room:
            end = "full" if waiting else "done"
        elif idle > _IDLE_ROUNDS:
            end = "rounding"
        elif not _step(with_room, max_basis):
            for side in with_room:
                side.examine(even_if_unchanged=True)
            end = "stalled"
    for side in sides:
        side.finish()
    return end, history


def _step(sides: Sequence[RationalSpace], max_basis: int) -> int:
    """Add a batch of shifts for the space that is furthest behind. Returns the new columns."""
    realization = sides[0].space.realization
    behind = max(sides, key=lambda side: max(side.residual, side.change))
    count = max(1, int(_GROWTH * behind.space.size / (2 * max(behind.continuation.shape[1], 1))))
    with realization.engine.monitor.phase("projected Gramians"):
        shifts = realization.engine.comm.on_root(lambda: krylov_shifts(*behind.scores(), count))
    added = 0
    for shift in shifts:
        realization.factorise_near(shift)
        for side in sides:
            space = side.space
            new = real_span(realization.resolve(side.continuation, space.transpose))
            with realization.engine.monitor.phase("basis"):
                added += space.extend(new, most=max_basis - space.size)
    for side in () if added else sides:
        # The shift at infinity.
        added += side.space.extend(side.continuation, most=max_basis - side.space.size)
    return added
