"""Small models with every kind of pole, and their exact responses from plain dense algebra."""

from dataclasses import replace

import numpy as np
import scipy.linalg as la

from sosolve import FirstOrderSystem, SecondOrderSystem
from sosolve.model.ports import Port

#: Names that would end a comment, break XML or collide, if they were taken as they are.
INPUT_NAMES = ["force TIP:3", 'a */ b /* ??/ \\ <&"> $name %s']
OUTPUT_NAMES = ["force_TIP_3", "17:3\n\x00\u202e Stütze \udcff", "time"]


def modes(hertz, ratios, coupling=0.0, seed=0, mixed="one-sided", accelerations=False):
    """Modes with any further damping matrix, in unknowns that mix them. Two inputs, three outputs.

    Returns the system, and its A, B, C and D in the modes' own unknowns.
    """
    rng, omega = np.random.default_rng(seed), 2 * np.pi * np.array(hertz, float)
    n, one = len(omega), np.eye(len(omega))
    K, E = np.diag(omega**2), np.diag(2 * np.array(ratios) * omega) + coupling
    B, (Cp, Cv, Ca) = rng.normal(size=(n, 2)), rng.normal(size=(3, 3, n)) * np.eye(3)[:, :, None]
    Ca, Cp = (Ca, Cp) if accelerations else (0 * Ca, Cp + Ca)
    D = rng.normal(size=(3, 2)) * [[0], [0], [accelerations]]
    W, T = (la.qr(rng.normal(size=(n, n)))[0] * 10 ** rng.uniform(-4, 4, n) for _ in "WT")
    W = T if mixed == "one-sided" else W
    system = SecondOrderSystem(
        W.T @ T, W.T @ E @ T, W.T @ K @ T, W.T @ B, Cp @ T, Cv @ T,
        Ca=Ca @ T if accelerations else None, D=D,
    )  # fmt: skip
    A = np.block([[0 * one, one], [-K, -E]])
    return system, (A, np.vstack([0 * B, B]), np.hstack([Cp - Ca @ K, Cv - Ca @ E]), D + Ca @ B)


def first_order(A, symmetric=False, seed=0):
    rng, n = np.random.default_rng(seed), len(A)
    B, C, D = rng.normal(size=(n, 2)), rng.normal(size=(3, n)), np.eye(3, 2) / 100
    W, T = (la.qr(rng.normal(size=(n, n)))[0] * 10 ** rng.uniform(-3, 3, n) for _ in "WT")
    W = T if symmetric else W
    return FirstOrderSystem(W.T @ A @ T, W.T @ B, C @ T, W.T @ T, D=D), (A, B, C, D)


def _dashpot(size, weights):
    return size * np.outer(weights, weights)


_FREE = [0, 0, 0, 0, 0, 0, 20, 20, 55]
_SPIN = 30 * np.kron(np.eye(2), [[0, 1], [-1, 0]])
_PAIR = np.array([[-3.0, 100], [-100, -3]])
#: Each with the size of the largest block that it may have.
MODELS = {
    "damped": (modes([5, 20, 55], 0.02), 2),
    "accelerations": (modes([5, 20, 55], 0.02, accelerations=True), 2),
    "undamped": (modes([5, 20, 55], 0), 2),
    "repeated": (modes([20, 20, 20, 55, 55], 0.01), 2),
    "repeated, two-sided": (modes([20, 20, 20, 55, 55], 0.01, mixed="two-sided"), 2),
    "critical and overdamped": (modes([5, 20, 20, 55], [1, 1, 1, 30]), 2),
    "critical, two-sided": (modes([20, 20, 55], [1, 1, 0.01], mixed="two-sided"), 2),
    "free and undamped": (modes(_FREE, 0, accelerations=True), 2),
    "free, two-sided": (modes(_FREE, 0.02, mixed="two-sided"), 2),
    "free, with mass damping": (modes(_FREE, 0.02, 0.5 * np.eye(9)), 2),
    "free, with a dashpot": (modes(_FREE, 0.02, _dashpot(2, np.cos(np.arange(9)))), 2),
    "one mass": (modes([0], 0), 2),
    "dashpot": (modes([5, 20, 55], 0.001, _dashpot(200, [1, -1, 0.5]), accelerations=True), 2),
    "gyroscopic": (modes([10, 10, 40, 40], 0, _SPIN), 2),
    "unstable": (modes([5, 20], [-0.05, 0.02]), 2),
    "thermal": (first_order(-np.diag([0, 3, 3, 40, 900.0]), symmetric=True), 1),
    "first-order pairs": (first_order(la.block_diag(_PAIR, -7, _PAIR.T)), 2),
    "defective pair": (first_order(np.kron(np.eye(2), _PAIR) + 50 * np.eye(4, k=2)), 4),
    "triple pole": (first_order(la.block_diag(40 * (np.eye(3, k=1) - np.eye(3)), _PAIR)), 3),
}


def named(system):
    """With awkward names, and with units."""
    quantities = zip(OUTPUT_NAMES, ["displacement", "velocity", "acceleration"], strict=True)
    return replace(
        system, name='part */ <"1"> \\', input_names=INPUT_NAMES, output_names=OUTPUT_NAMES,
        input_ports=[Port(INPUT_NAMES[0], "force"), Port(INPUT_NAMES[1], "moment")],
        output_ports=[Port(*pair) for pair in quantities], units="mm-t-s",
    )  # fmt: skip


def held_response(exact, steps, inputs):
    """The outputs at the start of each step, during which its row of the inputs is held."""
    A, B, C, D = exact
    n, outputs, known = len(A), [], {}
    whole, q = np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]), np.zeros(n)
    whole, (units, _) = la.matrix_balance(whole, permute=False, separate=True)
    for step, u in zip(np.broadcast_to(steps, len(inputs)), inputs, strict=True):
        outputs.append(C @ q + D @ u)
        if step not in known:
            known[step] = (units[:, None] * la.expm(whole * step) / units)[:n]
        q = known[step] @ np.append(q, u)
    return np.array(outputs)


def error(found, exact):
    """The worst of any output, over its own peak."""
    return (np.abs(found - exact).max(axis=0) / np.abs(exact).max(axis=0)).max()
