"""Names, quantities and units of ports, from the options to a model's file and back."""

import matrix_files as files
import numpy as np
import pytest
from matrix_files import K, M, dense, put

from sosolve import SecondOrderSystem, reduce
from sosolve.cli import job_file, main
from sosolve.errors import InputError
from sosolve.loading import load
from sosolve.model.ports import TENSOR_COMPONENTS, Port, in_si, tensors

DOFS = [(1, 3), (1, 5), (2, 3), (2, 5), (3, 3), (3, 11)]


@pytest.fixture
def job(tmp_path):
    return {
        "mass": put(tmp_path, "job_MASS1.mtx", files.abaqus_labelled(M, DOFS)),
        "stiffness": put(tmp_path, "job_STIF1.mtx", files.abaqus_labelled(K, DOFS)),
    }


@pytest.fixture
def named(job):
    return load(
        **job, force=["tip load=3:3", "2:RY"], base_acceleration="shaker = Z", units="mm-t-s",
        displacement={"gap": "1:3~2:3", "tilt": 2}, velocity="3:11", acceleration="a=1:5 b=1",
    )  # fmt: skip


def described(ports):
    return [(port.name, port.quantity, port.place, port.component, port.unit) for port in ports]


def test_each_port_has_its_name_quantity_place_and_unit(named):
    assert described(named.input_ports) == [
        ("tip load", "force", "3", "Z", "N"),
        ("force 2:RY", "moment", "2", "RY", "N·mm"),
        ("shaker", "base acceleration", "", "Z", "mm/s²"),
    ]
    assert described(named.output_ports) == [
        ("gap", "displacement", "1~2", "Z", "mm"),
        ("tilt", "rotation", "1", "RY", "rad"),
        ("velocity 3:11", "", "3", "", ""),
        ("a", "angular acceleration", "1", "RY", "rad/s²"),
        ("b", "acceleration", "1", "Z", "mm/s²"),
    ]
    assert named.input_ports[2].mass == pytest.approx(dense(M)[::2, ::2].sum())


def test_names_change_no_matrix(job, named):
    plain = load(
        **job, force=["3:3", "2:RY"], base_acceleration="Z", displacement=["1:3~2:3", 2],
        velocity="3:11", acceleration=["1:5", 1],
    )  # fmt: skip
    for name in ("B", "Cp", "Cv", "Ca", "D"):
        assert np.array_equal(dense(getattr(plain, name)), dense(getattr(named, name)))


def test_the_reduced_model_inherits_the_ports(named):
    rom = reduce(named, band=(0.01, 0.1), order=3, modal_damping=0.02, engine="scipy").rom
    assert (rom.input_ports, rom.output_ports) == (named.input_ports, named.output_ports)


@pytest.mark.parametrize("ending", ["mat", "npz", "sosolve"])
def test_a_converted_model_keeps_them(job, tmp_path, ending):
    ports = {"force": "Kraft ü=2:RY", "base_acceleration": "Z", "displacement": "3:11"}
    options = job | ports | {"units": "in-lbf-s"}
    words = [w for key, value in options.items() for w in (f"--{key.replace('_', '-')}", value)]
    assert main(["convert", *map(str, words), "--out", str(tmp_path / f"all.{ending}")]) == 0
    again, first = load(tmp_path / f"all.{ending}"), load(**options)
    assert (again.input_ports, again.output_ports) == (first.input_ports, first.output_ports)
    assert again.input_ports[0].unit == "lbf·in"


def test_a_file_names_its_rows_also_in_a_job_file(job, tmp_path):
    np.save(tmp_path / "two.npy", np.eye(6)[:2])
    np.save(tmp_path / "x=1.npy", np.ones(6))
    (tmp_path / "job.toml").write_text('B = "x=1.npy"\nCp = "hot spot=2*two.npy"\n')
    values = job_file.read(tmp_path / "job.toml")
    assert 'Cp = "hot spot=2.0*' in job_file.saved(values, tmp_path)
    system = load(**job, **values)
    assert (system.input_names, system.output_names) == (("u1",), ("hot spot 1", "hot spot 2"))
    assert np.array_equal(system.Cp, 2 * np.eye(6)[:2])
    assert load(**job, B=f"wind={tmp_path}/x=1.npy", velocity=1).input_names == ("wind",)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force": ["a=1", "a=2"]}, "2 inputs are named a"),
        ({"displacement": "a=1", "velocity": "a=1"}, "2 outputs are named a"),
        ({"force": "a="}, "lacks a name or a port"),
        ({"force": "=1"}, "lacks a name or a port"),
        ({"damping": "a=identity"}, "only --B, --Cp, --Cv and --Ca take a name"),
        ({"units": "SI"}, "Choose from mm-t-s, m-kg-s, in-lbf-s"),
    ],
)
def test_refusals(job, options, message):
    with pytest.raises(InputError, match=message):
        load(**job, **{"force": 1, "displacement": 1} | options)


def test_what_is_known_of_a_port_follows_its_name():
    ports = [Port(c, "stress", "HOT", c) for c in TENSOR_COMPONENTS] + [Port("y", "stress", "B")]
    names = ["y", "other", *reversed(TENSOR_COMPONENTS)]
    system = SecondOrderSystem(
        [[1]], None, [[1]], [1], np.ones((8, 1)), output_names=names, output_ports=ports
    )
    assert tensors(system.output_ports) == {"HOT": [7, 6, 5, 4, 3, 2]}


def test_units_in_si():
    assert in_si("force", "in-lbf-s") == pytest.approx(4.4482216)
    assert in_si("stress", "mm-t-s") == pytest.approx(1e6)
    assert in_si("moment", "mm-t-s") == pytest.approx(1e-3)
