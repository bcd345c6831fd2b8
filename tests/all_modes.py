"""Responses from all modes or from dense solves, for damping and outputs of every kind."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from true_errors import state_poles, time_response


def dense(matrix, shape=None):
    if matrix is None:
        return np.zeros(shape)
    if hasattr(matrix, "rows") and callable(matrix.rows):
        matrix = matrix.rows(0, matrix.size)
    return matrix.toarray() if sp.issparse(matrix) else np.asarray(matrix)


def undamped_modes(M, K, rigid=0):
    """ω and mass-normalised shapes, with the massless unknowns condensed out."""
    heavy = M.any(axis=1)
    T = np.eye(len(M))[:, heavy]
    T[~heavy] = -la.solve(K[~heavy][:, ~heavy], K[~heavy][:, heavy]) if not heavy.all() else 0
    mass, stiffness = T.T @ M @ T, T.T @ K @ T
    shift = 1e-3 * np.min(np.diag(stiffness) / np.diag(mass))
    inverses, shapes = la.eigh(mass, stiffness + shift * mass)
    shapes = T @ (shapes / np.sqrt(inverses))[:, ::-1]
    squares = np.sum(shapes * (sp.csr_matrix(K).astype(np.longdouble) @ shapes), 0).astype(float)
    squares[:rigid] = 0
    return np.sqrt(squares), shapes


class AllModes:
    """A system with every kind of damping written out as a full matrix."""

    def __init__(self, system, rigid=0):
        n, p = system.order, system.outputs
        self.M, K, self.B = dense(system.M), dense(system.K), dense(system.B)
        self.C = [dense(C, (p, n)) for C in (system.Cp, system.Cv, system.Ca)]
        self.D = dense(system.D, (p, system.inputs))
        (a, b), real = system.rayleigh, K.real
        self.E = dense(system.E, (n, n)) + a * self.M + b * real
        if system.modal_damping is not None:
            omega, shapes = undamped_modes(self.M, real, rigid)
            table = np.reshape(system.modal_damping, (-1, 1 + np.ndim(system.modal_damping) // 2))
            ratios = np.interp(omega / (2 * np.pi), table[:, 0], table[:, -1])
            self.E = self.E + (self.M @ shapes * 2 * ratios * omega) @ (self.M @ shapes).T
        loss = system.loss_factor * real + dense(system.structural_damping, (n, n))
        self.K = K + 1j * loss if loss.any() else K

    def states(self, hertz):
        d = np.abs(np.diag(self.K))[:, None] ** -0.5
        return np.array(
            [
                d * np.linalg.solve(d * (s * s * self.M + s * self.E + self.K) * d.T, d * self.B)
                for s in 2j * np.pi * np.asarray(hertz)
            ]
        )

    def transfer(self, hertz):
        s, x = 2j * np.pi * np.asarray(hertz)[:, None, None], self.states(hertz)
        return sum(s**power * (C @ x) for power, C in enumerate(self.C)) + self.D

    def poles(self):
        """Of a model with an invertible mass: λ, the shapes, and the inputs' shares."""
        n, rates = len(self.M), la.solve(self.M, np.hstack([-self.K, -self.E, self.B]))
        A = np.vstack([np.eye(n, 2 * n, n), rates[:, : 2 * n]])
        return state_poles(A, np.vstack([0 * self.B, rates[:, 2 * n :]]), np.eye(n, 2 * n))

    def in_time(self, signal, times):
        """The outputs for "step", "sine:HZ" or "half-sine:SECONDS" on each input."""
        (poles, shapes, inputs), (Cp, Cv, Ca) = self.poles(), self.C
        outputs = Cp @ shapes + (Cv @ shapes) * poles + (Ca @ shapes) * poles**2
        direct = self.D + Ca @ la.solve(self.M, self.B)
        kind, _, number = signal.partition(":")
        u = np.ones(len(times))
        if kind != "step":
            period = 1 / float(number) if kind == "sine" else 2 * float(number)
            u = np.sin(2 * np.pi * times / period) * ((kind == "sine") | (times < period / 2))
        return time_response((poles, outputs, inputs), signal, times) + u[:, None, None] * direct


def band_error(system, rom, band, by_pairs=False, rigid=0, count=150):
    """On a grid and at the full model's resonances."""
    full, reduced = AllModes(system, rigid), AllModes(rom)
    resonant = undamped_modes(full.M, full.K.real, rigid)[0] / (2 * np.pi)
    inside = resonant[(band[0] < resonant) & (resonant < band[1])]
    hertz = np.append(np.geomspace(band[0] or 1e-3 * band[1], band[1], count), inside)
    values = full.transfer(hertz)
    gaps = values - reduced.transfer(hertz)
    if by_pairs:
        return (np.abs(gaps) / np.maximum(np.abs(values), 1e-3 * np.abs(values).max(0))).max()
    return (np.linalg.norm(gaps, 2, axis=(1, 2)) / np.linalg.norm(values, 2, axis=(1, 2))).max()


def window_error(system, rom, end, signal):
    """For each pair that is not zero, against its own largest response."""
    times = np.append(np.linspace(0, end, 1500)[1:], np.geomspace(1e-6 * end, end, 200))
    full, reduced = (AllModes(each).in_time(signal, times) for each in (system, rom))
    peaks = np.abs(full).max(axis=0)
    return (np.abs(full - reduced).max(axis=0) / peaks)[peaks > 1e-8 * peaks.max()].max()
