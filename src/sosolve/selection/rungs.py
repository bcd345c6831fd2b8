"""Climbing one ladder of models. A climb may run on any rank, and leaves its judge as it was."""

import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sosolve.crew import report
from sosolve.reducers.interface import Ladder
from sosolve.selection.judge import Candidate, Judge

#: Up to here every order is tried. Above, the steps grow, and a success is followed downwards.
_EVERY_ORDER = 48


def lowest_rung(
    judge: Judge, limit: float, plausible: bool, ladder: Ladder, patience: float = math.inf
) -> Candidate | None:
    """The stable model of the lowest order that is within `limit`, and `plausible` if asked.

    With a `patience`, the climb is given up after so many models have passed the quick test and
    failed the full one.
    """
    judge = judge.forked()

    def attempt(order: int) -> Candidate | None:
        report(f"formula {ladder.name}, order {order}")
        try:
            return judge.accept(ladder.name, ladder.at(order), limit, plausible)
        except np.linalg.LinAlgError:
            return None

    failed = 0
    for order in _rungs(ladder.highest):
        if found := attempt(order):
            return next(filter(None, map(attempt, range(failed + 1, order))), found)
        if judge.full_tests >= patience:
            break
        failed = order
    return None


def best_of(judge: Judge, choice: tuple[Ladder, list[int]]) -> Candidate | None:
    """The most accurate stable model of a ladder at these orders, or else the most accurate."""
    judge, (ladder, orders), found = judge.forked(), choice, []
    for order in (min(each, ladder.highest) for each in orders):
        report(f"formula {ladder.name}, order {order}")
        with suppress(np.linalg.LinAlgError):
            found.append(judge.judge(ladder.name, ladder.at(order)))
    return min(found, key=stable_then_accurate, default=None)


def stable_then_accurate(candidate: Candidate) -> tuple[bool, float, float]:
    field = candidate.field.error if candidate.field and candidate.is_field_off else 0.0
    return (not candidate.stable, field, candidate.error)


def _rungs(highest: int) -> Iterator[int]:
    order = 1
    while order < highest:
        yield order
        order += 1 + order // _EVERY_ORDER + order // (2 * _EVERY_ORDER) * 2
    yield highest
