"""Small CalculiX decks in mm, t and s, and what the real program makes of them."""

import shutil
import subprocess
from itertools import product

import numpy as np

STEEL = "*MATERIAL,NAME=STEEL\n*ELASTIC\n210000,0.3\n*DENSITY\n7.85e-9\n"
MISSING = None if shutil.which("ccx") else "CalculiX (ccx) is not installed."

_SQUARE = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
_TRIANGLES = [
    [(0, 0), (2, 0), (2, 2), (1, 0), (2, 1), (1, 1)],
    [(0, 0), (2, 2), (0, 2), (1, 1), (1, 2), (0, 1)],
]
_BRICK = [(*corner, k) for k in (0, 2) for corner in _SQUARE[:4]]
_BRICK += [(*middle, k) for k in (0, 2) for middle in _SQUARE[4:]]
_BRICK += [(*corner, 1) for corner in _SQUARE[:4]]


def node_set(name, nodes):
    return f"*NSET,NSET={name}\n" + "".join(f"{node},\n" for node in nodes)


def _mesh(kind, shapes, counts, position):
    """Node IJK (or IJ) lies at that place of a grid of half elements, where J counts from 1."""
    points, lines = {}, []
    for cell, shape in product(product(*map(range, counts)), shapes):
        nodes = []
        for step in shape:
            i, *others = place = 2 * np.array(cell) + step
            nodes.append(int(f"{i}{others[0] + 1}{''.join(map(str, others[1:]))}"))
            points[nodes[-1]] = (i, position(*place / 2 / counts))
        words = [str(len(lines) + 1), *map(str, nodes)]
        lines.append(",\n".join(",".join(words[at : at + 16]) for at in range(0, len(words), 16)))
    return (
        _nodes({node: point for node, (_, point) in points.items()})
        + f"*ELEMENT,TYPE={kind},ELSET=ALL\n"
        + "".join(f"{line}\n" for line in lines)
        + node_set("ROOT", [node for node, (i, _) in points.items() if i == 0])
        + node_set("TIP", [node for node, (i, _) in points.items() if i == 2 * counts[0]])
        + STEEL
    )


def _nodes(points):
    lines = ("{},{:.12g},{:.12g},{:.12g}\n".format(node, *xyz) for node, xyz in points.items())
    return "*NODE,NSET=NODES\n" + "".join(lines)


def bar(kind="C3D20R", supports="ROOT,1,3"):
    """Its tip has the nodes 810 to 854."""
    shape = _BRICK[: 20 if "20" in kind else 8]
    mesh = _mesh(kind, [shape], (4, 2, 2), lambda u, v, w: (400 * u, 40 * v, 20 * w))
    return f"{mesh}*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL\n*BOUNDARY\n{supports}\n"


def flat(u, v):
    return 10 + 300 * u, 180 * v, 0


def curved(u, v):
    return 300 * u, 100 * np.cos(v), 100 * np.sin(v)


def folded(u, v):
    return 300 * min(u, 0.5), 180 * v, 300 * max(u - 0.5, 0)


def sheet(kind, position=flat, supports="ROOT,1,6"):
    """Of shell or plane elements. Its tip has the nodes 81 to 87, and a fold 41 to 47."""
    count = int(kind.rstrip("R")[-1])
    shapes = [shape[:count] for shape in ([_SQUARE] if count % 3 else _TRIANGLES)]
    # Thinner linear shells would lose digits to the fourteen that the export has.
    section = f"*{'SHELL' if kind[0] == 'S' else 'SOLID'} SECTION,ELSET=ALL,MATERIAL=STEEL\n"
    section += "2\n" if count > 4 else "8\n"
    return f"{_mesh(kind, shapes, (4, 3), position)}{section}*BOUNDARY\n{supports}\n"


PORTAL = [(0, 0, 125 * i) for i in range(8)] + [(125 * i, 0, 1000) for i in range(8)]
PORTAL += [(1000, 0, 1000 - 125 * i) for i in range(9)]


def frame(kind="B32R", section="RECT\n30,20\n0,1,0", points=PORTAL, supports="1,1,6\n25,1,6"):
    """The portal has its corners at the nodes 9 and 17."""
    step = int(kind[2])
    elements = "".join(
        ",".join(map(str, [first, *range(first, first + step + 1)])) + "\n"
        for first in range(1, len(points), step)
    )
    return (
        f"{_nodes(dict(enumerate(points, 1)))}*ELEMENT,TYPE={kind},ELSET=ALL\n{elements}{STEEL}"
        f"*BEAM SECTION,ELSET=ALL,MATERIAL=STEEL,SECTION={section}\n*BOUNDARY\n{supports}\n"
    )


def tripod():
    points = {1: (0, 0, 0), 2: (100, 0, 0), 3: (0, 100, 0), 4: (30, 40, 100)}
    return (
        f"{_nodes(points)}*ELEMENT,TYPE=T3D2,ELSET=ALL\n1,1,4\n2,2,4\n3,3,4\n{STEEL}"
        "*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL\n10\n*BOUNDARY\n1,1,3\n2,1,3\n3,1,3\n"
    )


def run(job, model, step):
    """Runs one step, and returns the rows of the tables that it prints."""
    job.with_suffix(".inp").write_text(f"{model}*STEP\n{step}*END STEP\n")
    ran = subprocess.run(["ccx", job.name], cwd=job.parent, capture_output=True, timeout=60)
    assert b"*ERROR" not in ran.stdout, ran.stdout.decode()
    rows = (line.split() for line in job.with_suffix(".dat").read_text().splitlines())
    return [list(map(float, row)) for row in rows if row and row[0].isdigit()]


def export(folder, model, loads=""):
    """The options that load the export."""
    run(folder / "job", model, f"*FREQUENCY,SOLVER=MATRIXSTORAGE\n{loads}")
    return {"mass": folder / "job.mas", "stiffness": folder / "job.sti"}


def static(folder, model, loads, directions="YES"):
    """The displacements by node."""
    step = f"*STATIC\n{loads}*NODE PRINT,NSET=NODES,GLOBAL={directions}\nU\n"
    return {int(row[0]): np.array(row[1:4]) for row in run(folder / "static", model, step)}


def frequencies(folder, model, count):
    return np.array(
        [row[3] for row in run(folder / "modes", model, f"*FREQUENCY\n{count}\n")][:count]
    )
