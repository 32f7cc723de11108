#!/usr/bin/env python3
"""A steel bracket in CalculiX: a tapered plate, clamped at its root and loaded at its tip.

It is a driver as Dakota knows them: it reads a parameters file, and writes a results file.
Units are N, mm and g.
"""

import subprocess
import sys
from pathlib import Path

LENGTH, THICKNESS, DENSITY = 200.0, 8.0, 7.85e-3
ALONG, ACROSS = 12, 2  # quadratic cells


def node(i: int, j: int) -> int:
    """The number of the node in column i and row j."""
    return 1 + i * (2 * ACROSS + 1) + j


def deck(given: dict[str, float]) -> str:
    """The input for ccx. The height is linear between the root, the middle and the tip."""
    lines = ["*NODE, NSET=ALL"]
    for i in range(2 * ALONG + 1):
        end, share = given["root" if i < ALONG else "tip"], abs(i - ALONG) / ALONG
        height = given["middle"] + share * (end - given["middle"])
        for j in range(2 * ACROSS + 1):
            x, y = LENGTH * i / (2 * ALONG), height * (j / (2 * ACROSS) - 0.5)
            lines.append(f"{node(i, j)}, {x:.12e}, {y:.12e}, 0")
    lines.append("*ELEMENT, TYPE=CPS8, ELSET=PLATE")
    corners = [(0, 0), (2, 0), (2, 2), (0, 2), (1, 0), (2, 1), (1, 2), (0, 1)]
    for number in range(ALONG * ACROSS):
        i, j = divmod(number, ACROSS)
        nodes = (str(node(2 * i + a, 2 * j + b)) for a, b in corners)
        lines.append(f"{number + 1}, {', '.join(nodes)}")
    rows = range(2 * ACROSS + 1)
    lines += ["*NSET, NSET=ROOT", *(str(node(0, j)) for j in rows)]
    lines += ["*NSET, NSET=TIP", *(str(node(2 * ALONG, j)) for j in rows)]
    lines += ["*MATERIAL, NAME=STEEL", "*ELASTIC", f"{given['modulus']:.12e}, 0.3"]
    lines += ["*SOLID SECTION, ELSET=PLATE, MATERIAL=STEEL", str(THICKNESS)]
    lines += ["*BOUNDARY", "ROOT, 1, 2", "*STEP", "*STATIC", "*CLOAD"]
    lines += [f"TIP, 2, {-given['load'] / len(rows):.12e}"]
    lines += ["*NODE PRINT, NSET=TIP", "U", "*EL PRINT, ELSET=PLATE", "S", "*END STEP"]
    return "\n".join(lines) + "\n"


def main(parameters: str, results: str) -> None:
    """Write the mass, the largest bending stress over the strength, and the tip's sag."""
    pairs = [line.split() for line in Path(parameters).read_text().splitlines()]
    given = {name: float(value) for value, name in pairs[1 : 1 + int(pairs[0][0])]}
    Path("bracket.inp").write_text(deck(given))
    subprocess.run(["ccx", "bracket"], check=True)
    rows = [line.split() for line in Path("bracket.dat").read_text().splitlines()]
    rows = [row for row in rows if row and row[0].isdigit()]
    sag = max(-float(row[2]) for row in rows if len(row) == 4)
    stress = max(abs(float(row[2])) for row in rows if len(row) >= 8)
    mass = DENSITY * THICKNESS * LENGTH * (given["root"] + 2 * given["middle"] + given["tip"]) / 4
    Path(results).write_text(f"{mass!r} mass\n{stress / given['strength']!r} use\n{sag!r} sag\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
