"""Joined parts against structures that were meshed, or coupled, in one piece."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg
from all_modes import AllModes
from structures import beam, units

import sosolve
from sosolve.assemblies.checking import coupled
from sosolve.assemblies.wiring import wired
from sosolve.model.ports import Port
from sosolve.monitor import Monitor

HERTZ = np.array([3.0, 40.0, 333.0])


def half(held, **options):
    """Half a metre of beam, with a displacement Z and a rotation RY at each free end."""
    structure = beam(10, 0.5, held=held)
    ends = {"ROOT": 0, "TIP": structure.size - 2} if not held else {"TIP": structure.size - 2}
    B = units(structure.size, [row + turn for row in ends.values() for turn in (0, 1)])
    ports = {
        side: [
            Port(f"{verb} {place}:{number}", quantity, place, component)
            for place in ends
            for quantity, number, component in zip(quantities, (3, 5), ("Z", "RY"), strict=True)
        ]
        for side, verb, quantities in (
            ("input", "force", ("force", "moment")),
            ("output", "displacement", ("displacement", "rotation")),
        )
    }
    for side, listed in ports.items():
        options |= {f"{side}_ports": listed, f"{side}_names": [port.name for port in listed]}
    return sosolve.SecondOrderSystem(structure.M, None, structure.K, B, B.T, **options)


def response(system):
    return AllModes(system).transfer(HERTZ)


def scrambled(system):
    """The same responses from unsymmetric matrices, as a balanced model has."""
    full = AllModes(system)
    W, T = np.eye(system.order) + 0.1 * np.random.default_rng(0).normal(size=(2, *full.M.shape))
    scaling = np.diag(full.K.real)[:, None] ** -0.5
    W, T = scaling * W, scaling * T
    M, E, K = (W.T @ A @ T for A in (full.M, full.E, full.K))
    return replace(system, M=M, E=E, K=K, B=W.T @ full.B, Cp=full.C[0] @ T, rayleigh=(0, 0))


@pytest.mark.parametrize("form", [lambda system: system, scrambled], ids=["full", "unsymmetric"])
def test_two_halves_tied_are_the_whole_beam(form):
    parts = {"in": half((0, 1), rayleigh=(1, 1e-5)), "out": half((), rayleigh=(1, 1e-5))}
    assembly = sosolve.join(
        {name: form(part) for name, part in parts.items()},
        ties=[("in.TIP", "out.root"), ("out.ROOT:RY", "in.TIP:5")],  # The second says nothing new.
        inputs=["out.TIP:3"],
        outputs=["out.displacement TIP:3", "in.TIP:Z"],
    )
    whole = replace(beam(20), rayleigh=(1, 1e-5)).system([38], [38, 18])
    assert (assembly.order, assembly.input_names) == (40, ("out.force TIP:3",))
    assert response(assembly) == pytest.approx(response(whole), rel=1e-6)


def test_springs_dashpots_and_each_parts_own_damping():
    parts = {"a": half((0, 1), modal_damping=0.02), "b": half((), loss_factor=0.05)}
    joints = {
        "springs": [("a.TIP", "b.ROOT", [2e5, 300]), ("ground", "b.TIP:3", 1e3)],
        "dashpots": [("a.TIP:3", "b.ROOT:3", 7.0)],
    }
    assembly, (a, b) = sosolve.join(parts, **joints), map(AllModes, parts.values())
    M, E, K, B = (scipy.linalg.block_diag(getattr(a, n), getattr(b, n)) for n in "MEKB")
    gap, turn, tip = B[:, 0] - B[:, 2], B[:, 1] - B[:, 3], B[:, 4]
    K = K + 2e5 * np.outer(gap, gap) + 300 * np.outer(turn, turn) + 1e3 * np.outer(tip, tip)
    exact = response(sosolve.SecondOrderSystem(M, E + 7 * np.outer(gap, gap), K, B, B.T))
    assert response(assembly) == pytest.approx(exact, rel=1e-6)
    # So does the coupling of responses that `verify` uses.
    wiring = wired(parts, joints, Monitor())
    found = coupled([*map(response, parts.values())], wiring, 2j * np.pi * HERTZ)[0]
    assert found == pytest.approx(exact, rel=1e-6)


def test_an_assembly_can_be_joined_reduced_and_simulated():
    parts = {"a": half((0, 1), rayleigh=(5, 1e-5)), "b": half((), rayleigh=(5, 1e-5))}
    inner = sosolve.join(parts, ties=[("a.TIP", "b.ROOT")])
    tip = ["beam.b.TIP:3"]
    outer = sosolve.join({"beam": inner}, springs=[(*tip, "ground", 900)], inputs=tip, outputs=tip)
    result = sosolve.reduce(outer, band=(0, 100), channel_error=1e-4, engine="scipy")
    settled = sosolve.simulate(result.rom, [0, 20], sosolve.Step(), engine="scipy").outputs[-1]
    assert settled == pytest.approx(
        [1 / (900 + 1 / np.linalg.inv(beam(20).K.toarray())[38, 38])], rel=2e-4
    )
    with pytest.warns(UserWarning, match="do not carry over"):
        sosolve.join({"r": result}, dashpots=[("r.beam.b.TIP:3", "ground", 1)])


def mass(kilograms, shaken=True, **options):
    inputs = [Port("x", "force"), Port("base", "base acceleration", "", "Z", kilograms)][
        : 1 + shaken
    ]
    return sosolve.SecondOrderSystem(
        [[kilograms]], None, [[0]], [[1, -kilograms][: 1 + shaken]], [[1]], output_names=["x"],
        input_names=[port.name for port in inputs], input_ports=inputs, **options,
    )  # fmt: skip


def test_all_parts_stand_on_one_base():
    joints = {"springs": [("a.x", "ground", 100), ("a.x", "b.x/x", 50)]}
    assembly = sosolve.join({"a": mass(2), "b": mass(3)}, **joints)
    base = assembly.input_ports[-1]
    assert (assembly.inputs, base.name, base.mass) == (3, "base acceleration Z", 5)
    sag = np.linalg.solve(assembly.K, assembly.B[:, -1])
    assert assembly.Cp @ sag == pytest.approx([-5 / 100, -5 / 100 - 3 / 50])
    with pytest.warns(UserWarning, match="inertia of b would be missing"):
        assert sosolve.join({"a": mass(2), "b": mass(3, shaken=False)}, **joints).inputs == 2


def test_supports_that_are_given_as_constraints_hold():
    held = replace(half(()), constraints=np.eye(2, 22), modal_damping=0.02)
    found, exact = (
        sosolve.join(
            {"a": part}, springs=[("a.TIP:3", "ground", 50)], inputs="a.TIP", outputs="a.TIP"
        )
        for part in (held, half((0, 1), modal_damping=0.02))
    )
    assert response(found) == pytest.approx(response(exact), rel=1e-7)


def test_an_unstable_assembly_is_named():
    with pytest.warns(UserWarning, match="is unstable"):
        sosolve.join({"a": replace(mass(1), Cp=[[-1]])}, springs=[("a.x", "ground", 4)])


@pytest.mark.parametrize(
    ("changes", "joints", "message"),
    [
        ({}, {}, "Nothing joins"),
        ({}, {"ties": [("a.TOP:3", "ground")]}, "no force of the part a, which has a.force TIP:3"),
        ({}, {"ties": [("c.TIP:3", "ground")]}, "one of the parts a, b"),
        ({}, {"ties": [("a.TIP:3", "a.TIP:Z")]}, "same point"),
        ({}, {"ties": [("a.TIP", "b.ROOT:3")]}, "the DOFs Z RY and Z"),
        ({}, {"springs": [("a.TIP", "b.ROOT", 5)]}, "a stiffness for each"),
        ({}, {"springs": [("a.TIP:3", "b.ROOT:3", -5)]}, "0 or more"),
        ({}, {"dashpots": [("a.TIP:3", "b.ROOT:3")]}, "Write each as"),
        ({}, {"ties": [("a.TIP", "b.ROOT")], "outputs": ["b.END"]}, "not among the outputs"),
        ({"units": "mm-t-s"}, {}, "same units"),
        ({"D": np.eye(2)}, {"ties": [("a.TIP", "b.ROOT")]}, "feedthrough"),
        ({"Cv": np.ones((2, 20))}, {"ties": [("a.TIP", "b.ROOT")]}, "plain displacement"),
        ({"output_names": ()}, {"ties": [("a.TIP", "b.ROOT")]}, "no output reads"),
        ({"constraints": np.ones((1, 20))}, {"ties": [("a.TIP", "b.ROOT")]}, "Reduce it first"),
    ],
)
def test_refusals(changes, joints, message):
    parts = {"a": replace(half((0, 1)), **changes), "b": half((), units="m-kg-s")}
    with pytest.raises(sosolve.InputError, match=message):
        sosolve.join(parts, **joints)
