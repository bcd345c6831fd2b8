"""Remake hot-spot-mode.svg and hot-spot-psd.svg from the folder in which the tutorial was run."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import meshio

import sosolve
from sosolve.report.document import drawing
from sosolve.report.random_page import output_charts

#: The upper face of a brick with 20 nodes.
TRIANGLES = [[4, 12, 15], [5, 13, 12], [6, 14, 13], [7, 15, 14], [12, 13, 14], [12, 14, 15]]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path)
folder, here = parser.parse_args().folder, Path(__file__).parent

mesh = meshio.read(folder / "mode.vtu")
(x, y, _), stress = mesh.points.T, mesh.point_data["von Mises"].ravel()
triangles = mesh.cells[0].data[:, TRIANGLES].reshape(-1, 3)
plt.rcParams |= {"svg.fonttype": "none", "svg.hashsalt": "link"}
figure, axes = plt.subplots(figsize=(9, 2.3), layout="constrained")
colours = axes.tricontourf(x, y, triangles, stress / stress.max(), 10, cmap="YlOrRd")
axes.annotate("node 200", (x[199], y[199]), (70, -30), arrowprops={"arrowstyle": "->"})
axes.set(aspect="equal", xlabel="x (mm)", ylabel="y (mm)")
figure.colorbar(colours, label="von Mises / largest", ticks=[0, 0.5, 1])
figure.savefig(here / "hot-spot-mode.svg", metadata={"Date": None, "Creator": None})

found = sosolve.random_response(folder / "out", folder / "psd.csv")
charts = output_charts(found, sosolve.load(folder / "out" / "rom.mat"))
text = drawing("Random response of the link", list(zip(charts, (330, 230), strict=True)))
(here / "hot-spot-psd.svg").write_text(text, encoding="utf-8")
