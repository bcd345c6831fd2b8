"""Factorisations by MUMPS that check the memory first, and recover from what they can."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Factorisation, Matrix, by_parts, weights_of
from sosolve.engine.memory import describe_bytes, memory_demand
from sosolve.engine.nodes import node_size
from sosolve.engine.petsc import combination, controls, failures, library
from sosolve.engine.petsc.controls import Strategy, cntl, icntl
from sosolve.engine.petsc.matrix import assemble
from sosolve.engine.petsc.mumps import Mumps
from sosolve.engine.petsc.placement import MORE_MEMORY, Scratch
from sosolve.engine.probes import is_useful, refuse_singular
from sosolve.engine.process import environment
from sosolve.errors import ResourceError, SosolveError
from sosolve.monitor import Monitor

_MOST_ROOM = 20_000  # per cent over MUMPS's estimate; ends the retries


class MumpsFactorisation(Factorisation):
    """LDLᵀ or LU. An analysis is kept while the same terms are summed in the same arithmetic."""

    def __init__(self, matrices: Sequence[Matrix], symmetric: bool, monitor: Monitor) -> None:
        self._matrices = matrices
        self._layout = matrices[0].layout
        self._symmetric = symmetric
        self._monitor = monitor
        self._strategy = Strategy(approximate=False)
        self._weights: Array = np.zeros(len(matrices))
        self._node_size = 1
        self._chosen: dict[str, str] = {}
        self._may_be_definite = symmetric and not library.IS_COMPLEX
        self._total: Any = None
        self._mumps: Any = None
        self._scratch: Scratch | None = None
        self._is_placed = self._is_capped = False

    def factorise(self, coefficients: Sequence[complex], approximate: bool = False) -> None:
        with self._monitor.phase("factorisation"), self._summed(coefficients, approximate):
            self._monitor.counts["factorisations"] += 1
            while not self._attempt():
                self.release()
            self.flops = self._mumps.flops
            self.entries = self._mumps.entries * (2 if self._symmetric else 1)
            self.bytes = self._mumps.bytes
            self.is_approximate = self._mumps.is_approximate
            self._monitor.own_flops += self._mumps.own_flops
            if not self.is_approximate:
                refuse_singular(self._matrices, coefficients, self._solve)
            elif not approximate:
                self._monitor.warn("Your MUMPS options make solves inexact that should be exact.")

    @property
    def negative_pivots(self) -> int | None:
        is_real = not (library.IS_COMPLEX or np.iscomplexobj(self._weights))
        counted = is_real and self._symmetric and self._mumps is not None
        return self._mumps.negative_pivots if counted else None

    def solve(self, block: Block, transpose: bool = False) -> Block:
        self._monitor.counts.update(block_solves=1, right_hand_sides=block.shape[1])
        with self._monitor.phase("solves"):
            return self._solve(block, transpose)

    def estimate_bytes(self, coefficients: Sequence[complex]) -> int:
        with self._summed(coefficients, approximate=False):
            self._analyse()
            return int(self._layout.comm.sum(self._mumps.estimates().in_memory))

    def release(self) -> None:
        if self._mumps is not None:
            self._mumps.destroy()
        if self._scratch is not None:
            self._scratch.remove()
        self._mumps = self._scratch = None
        self._is_placed = self._is_capped = False

    @property
    def _is_doubled(self) -> bool:
        return np.iscomplexobj(self._weights) and not library.IS_COMPLEX

    @property
    def _is_single_by_choice(self) -> bool:
        return self._mumps.is_single and controls.PRECISION not in self._chosen

    @property
    def _size(self) -> int:
        return self._layout.size * (2 if self._is_doubled else 1)

    def _solve(self, block: Block, transpose: bool = False) -> Block:
        if self._is_doubled:
            solution = self._mumps.solve(combination.real_right_side(block), transpose)
            return combination.complex_solution(solution)
        if np.iscomplexobj(self._weights):
            return self._mumps.solve(block, transpose)
        return by_parts(lambda part: self._mumps.solve(part, transpose).real, block)

    @contextmanager
    def _summed(self, coefficients: Sequence[complex], approximate: bool) -> Iterator[None]:
        """Hold the sum for a while: MUMPS keeps a copy of what it needs."""
        old, new = self._weights, weights_of(coefficients)
        self._weights = new
        approximate &= self._size >= controls.LARGE and not self._strategy.ill_conditioned
        same_pattern = old.dtype == new.dtype and np.array_equal(old != 0, new != 0)
        if not same_pattern or approximate != self._strategy.approximate:
            self.release()
        self._strategy = replace(self._strategy, approximate=approximate)
        if approximate and not self.allows_single:
            self._strategy = replace(self._strategy, single=False)
        self._total = self._assembled_sum()
        try:
            yield
        except SosolveError:
            self.release()
            self._total.destroy()
            raise
        self._total.destroy()

    def _assembled_sum(self) -> Any:
        layout = self._layout
        rows = layout.comm.on_all(
            lambda: combination.summed_rows(self._matrices, self._weights, self._symmetric)
        )
        if self._mumps is None and self._size >= controls.LARGE:
            self._node_size = node_size(layout, rows) * (self._size // layout.size)
        if self._is_doubled:
            layout, rows = combination.doubled_layout(layout), combination.real_equivalent(rows)
        return assemble(layout, rows)

    def _analyse(self) -> None:
        if self._mumps is not None:
            return
        self._chosen = controls.chosen_by_user()
        settings = controls.for_analysis(self._size, self._node_size, self._strategy) | self._chosen
        if self._strategy.room is not None:
            settings[icntl(controls.ROOM)] = self._strategy.room
        layout = combination.doubled_layout(self._layout) if self._is_doubled else self._layout
        self._mumps = Mumps(layout, self._total, self._symmetric)
        self._monitor.counts["analyses"] += 1
        with self._monitor.phase("analysis"), layout.comm.alone():
            unused = self._mumps.analyse(self._total, settings)
        before = self._strategy
        if before.approximate and before.single is None and controls.PRECISION not in self._chosen:
            pays = controls.single_pays(*self._mumps.estimates()[:2])
            self._strategy = replace(before, single=pays)
            if len({controls.tries_single(self._size, s) for s in (before, self._strategy)}) > 1:
                self.release()
                self._analyse()
        for name in sorted(unused & self._chosen.keys() - {"mat_mumps_ooc_tmpdir"}):
            self._monitor.warn(f"This PETSc has no option -{name}, so it has no effect.")

    def _attempt(self) -> bool:
        """Factorise, or else change the strategy for another attempt, or else raise."""
        self._analyse()
        if not self._is_placed:
            self._place()
        mumps, pivoting = self._mumps, self._needs_pivoting()
        if cntl(controls.PIVOT_THRESHOLD) not in self._chosen:
            mumps.allow_pivoting(pivoting)
        with environment(**({"MUMPS_OOC_TMPDIR": self._scratch.path} if self._scratch else {})):
            code, detail = mumps.factorise(self._total)
        if code >= 0 and mumps.is_approximate and self._are_factors_useful():
            return True
        if self._is_single_by_choice and (code >= 0 or code in failures.SINGULAR):
            self._strategy = replace(self._strategy, single=False)
            self._monitor.note("The model is too ill-conditioned for single-precision factors.")
        elif code >= 0 and mumps.is_approximate:
            self._strategy = replace(self._strategy, approximate=False, ill_conditioned=True)
            self._monitor.note("The model is too ill-conditioned for compressed factors.")
        elif not pivoting and (code in failures.SINGULAR or (code >= 0 and mumps.negative_pivots)):
            self._may_be_definite = False
        elif code >= 0:
            return True
        elif self._is_capped and code in failures.WORK_SPACE + failures.OUT_OF_MEMORY:
            self._strategy = replace(self._strategy, trusts_compression=False)
        elif code in failures.WORK_SPACE and mumps.icntl(controls.ROOM) < _MOST_ROOM:
            room = 3 * max(mumps.icntl(controls.ROOM), 20)
            self._strategy = replace(self._strategy, room=room)
            self._monitor.note("MUMPS needed more work space, and a factorisation was repeated.")
        else:
            raise failures.explained(code, detail)
        self._monitor.counts["repeated_factorisations"] += 1
        return False

    def _are_factors_useful(self) -> bool:
        asked_for = cntl(controls.DROPPING) in self._chosen
        asked_for |= self._mumps.is_single and not self._is_single_by_choice
        return asked_for or is_useful(self._matrices, list(self._weights), self._solve)

    def _needs_pivoting(self) -> bool:
        """False for a large sum that looks definite. Its pivots will tell whether it was."""
        weights = self._weights
        if controls.are_off() or self._size < controls.LARGE or not self._may_be_definite:
            return True
        if np.iscomplexobj(weights) or (weights < 0).any() or not self._mumps.counts_pivots:
            return True
        diagonal = sum(w * term.diagonal() for w, term in zip(weights, self._matrices, strict=True))
        return self._layout.comm.any(np.any(diagonal <= 0))

    def _place(self) -> None:
        """Choose between memory and disk, and whether to compress, from the analysis."""
        mumps, comm, chosen = self._mumps, self._layout.comm, self._chosen
        self._is_placed = True
        estimates = mumps.estimates()
        whole = memory_demand(comm, estimates.in_memory)
        if mumps.icntl(controls.OUT_OF_CORE):
            self._go_out_of_core("The factors were asked to go out of core.")
        elif not whole.fits:
            compressed = memory_demand(comm, estimates.compressed)
            if mumps.compresses and self._strategy.trusts_compression and compressed.fits:
                # How well they compress is a guess, so MUMPS must fail before the kernel steps in.
                if icntl(controls.MEMORY_CAP) not in chosen:
                    mumps.cap_memory(
                        estimates.compressed * compressed.available / compressed.needed
                    )
                self._is_capped = True
                return
            why = f"The factorisation needs {whole}."
            if icntl(controls.OUT_OF_CORE) in chosen:
                raise ResourceError(f"{why} {MORE_MEMORY} Or leave out -mat_mumps_icntl_22 0.")
            self._go_out_of_core(why)
        pays = controls.low_rank_pays(estimates.flops, self._symmetric, self._strategy)
        if not pays and icntl(controls.LOW_RANK) not in chosen:
            mumps.set_icntl(controls.LOW_RANK, 0)

    def _go_out_of_core(self, why: str) -> None:
        mumps, comm = self._mumps, self._layout.comm
        estimates = mumps.estimates()
        least = memory_demand(comm, estimates.out_of_core)
        if not least.fits:
            raise ResourceError(
                f"{why} Even with the factors on disk it needs {describe_bytes(least.needed)}. "
                f"{MORE_MEMORY}"
            )
        parent = self._chosen.get("mat_mumps_ooc_tmpdir")
        self._scratch = Scratch(comm, estimates.on_disk, parent, why)
        mumps.set_icntl(controls.OUT_OF_CORE, 1)
        if mumps.icntl(controls.LOW_RANK):
            # MUMPS never writes compressed factors to disk.
            mumps.set_icntl(controls.LOW_RANK, controls.COMPRESSED_UPDATES_ONLY)
        if self._monitor.counts["analyses_out_of_core"] == 0:
            self._monitor.note(f"{why} The factors go to {self._scratch.parent}, which is slower.")
        self._monitor.counts["analyses_out_of_core"] += 1
