"""The look of every figure. The colours are Okabe and Ito's, which the colour-blind tell apart."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from hornopt.files.atomic import replacing

COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00")
BLUE, VERMILION, GREEN, ORANGE = COLOURS
GREY = "#555555"

_STYLE: Any = {
    "font.size": 10,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(color=COLOURS),
    "grid.color": "#e4e4e4",
    "grid.linewidth": 0.6,
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.fonttype": 42,
    "savefig.dpi": 160,
}


def literal(text: str) -> str:
    """Escape a user's words, so that Matplotlib does not take them for mathematics."""
    return text.replace("$", r"\$")


@contextmanager
def figure(paths: Path | Sequence[Path], width: float, height: float) -> Iterator[Figure]:
    """A figure in our style, whatever the user's matplotlibrc says, saved when the block ends.

    Parameters
    ----------
    paths
        The file or files to save it to, each in the format of its suffix.
    width, height
        In inches.
    """
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        drawing = Figure(figsize=(width, height), layout="constrained")
        yield drawing
        for path in [paths] if isinstance(paths, Path) else paths:
            with replacing(path) as scratch:
                drawing.savefig(scratch)
