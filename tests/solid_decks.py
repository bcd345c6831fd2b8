"""A warped cantilever in each kind of solid element, and CalculiX's nodal results for it."""

from itertools import combinations, permutations, product

import numpy as np
from calculix_decks import STEEL, node_set, run

KINDS = ["C3D4", "C3D10", "C3D6", "C3D15", "C3D8", "C3D8R", "C3D8I", "C3D20", "C3D20R"]
COUNTS = np.array([4, 2, 2])

_SQUARE = [(0, 0), (2, 0), (2, 2), (0, 2)]
_EDGES = {4: "12 23 31 14 24 34", 6: "12 23 31 45 56 64 14 25 36"}
_EDGES[8] = "12 23 34 41 56 67 78 85 15 26 37 48"
#: The corners of S1, S2 and so on, as CalculiX's manual lists them.
_FACES = {4: "123 142 243 341", 6: "123 456 1254 2365 3146", 8: "1234 5876 1562 2673 3784 4851"}


def _cells(corners):
    if corners == 4:
        paths = [np.cumsum([(0, 0, 0), *p], axis=0) for p in permutations(2 * np.eye(3, dtype=int))]
        return [p if np.linalg.det(p[1:]) > 0 else p[[0, 2, 1, 3]] for p in paths]
    bases = [_SQUARE] if corners == 8 else list(combinations(_SQUARE, 3))[::2]
    return [np.array([(*corner, k) for k in (0, 2) for corner in base]) for base in bases]


def _position(i, j, k):
    u, v, w = np.array([i, j, k]) / 2 / COUNTS
    return (
        200 * u + 8 * v * w,
        40 * v * (1 - 0.2 * u) + 9 * u**2,
        20 * w * (1 + 0.3 * v) - 6 * u * v,
    )


def cantilever(kind, material=STEEL, section="", supports="*BOUNDARY\nROOT,1,3\n"):
    """Node IJK lies on a grid of half elements, with J from 1. TOP is the surface at K = 4."""
    count = int(kind[3:].rstrip("RI"))
    corners = {10: 4, 15: 6, 20: 8}.get(count, count)
    points, elements, top = {}, [], []
    for cell, steps in product(product(*map(range, COUNTS)), _cells(corners)):
        grid = list(2 * np.array(cell) + steps)
        edges = [[int(end) - 1 for end in edge] for edge in _EDGES[corners].split()]
        grid += [(grid[a] + grid[b]) // 2 for a, b in edges] * (count > corners)
        nodes = [100 * i + 10 * j + 10 + k for i, j, k in grid]
        points |= {node: _position(*at) for node, at in zip(nodes, grid, strict=True)}
        words = [str(len(elements) + 1), *map(str, nodes)]
        elements.append(",\n".join(",".join(words[at : at + 16]) for at in (0, 16) if words[at:]))
        for number, face in enumerate(_FACES[corners].split(), 1):
            top += [f"{words[0]},S{number}\n"] * all(grid[int(c) - 1][2] == 4 for c in face)
    return (
        "*NODE,NSET=NODES\n"
        + "".join("{},{:.12g},{:.12g},{:.12g}\n".format(n, *points[n]) for n in sorted(points))
        + f"*ELEMENT,TYPE={kind},ELSET=ALL\n"
        + "".join(f"{line}\n" for line in elements)
        + node_set("ROOT", [node for node in points if node < 100])
        + node_set("UPPER", [node for node in points if node < 100 and node % 10 == 4])
        + node_set("LID", [node for node in points if node % 10 == 4])
        + node_set("TIP", [node for node in points if node >= 800])
        + node_set("HOT", [214, 234, 432])
        + f"*SURFACE,NAME=TOP\n{''.join(top)}{material}"
        + f"*SOLID SECTION,ELSET=ALL,MATERIAL=STEEL{section}\n{supports}"
    )


def nodal_results(job):
    """From the .frd file: for each of DISP, STRESS and so on, a list of tables by node."""
    found, table = {}, None
    for line in job.with_suffix(".frd").read_text().splitlines():
        if line.startswith(" -4"):
            found.setdefault(line.split()[1], []).append(table := {})
        elif line.startswith(" -1") and table is not None:
            values = np.array([float(line[at : at + 12]) for at in range(13, len(line), 12)])
            # The file has YZ before XZ.
            table[int(line[3:13])] = values[[0, 1, 2, 3, 5, 4]] if len(values) == 6 else values
    return found


RESULTS = "*NODE FILE\nU,RF\n*EL FILE\nS,E\n"


def solved(folder, model, step):
    run(folder / "solved", model, step + RESULTS)
    return nodal_results(folder / "solved")
