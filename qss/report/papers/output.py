"""Where one paper's tables and figures go."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qss.model.files import whole_file
from qss.report import export
from qss.report.plots import style

_DPI = 130


class Output:
    def __init__(self, folder: Path, paper: str) -> None:
        self.folder, self.paper = folder, paper

    def table(self, name: str, frame: pd.DataFrame) -> None:
        export.save(self.folder / f"{self.paper}_{name}.csv", {}, {name: frame})

    @contextmanager
    def figure(self, name: str, panels: int = 1) -> Iterator[list[Axes]]:
        """Yield axes, two to a row; the picture is written when the block ends."""
        canvas = style.Canvas(None, Figure)
        yield canvas.panels(panels, min(panels, 2), 4.9)
        with whole_file(self.folder / f"{self.paper}_{name}.png") as draft:
            canvas.figure.savefig(draft, dpi=_DPI)


def draw_lines(ax: Axes, lines: dict[str, pd.Series]) -> None:
    """Each series against its index."""
    for at, (label, line) in enumerate(lines.items()):
        ax.plot(line.index, line, label=label, **style.series(at))
