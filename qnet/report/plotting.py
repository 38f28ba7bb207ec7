"""Draw a saved run into a file."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from qnet.errors import InputError
from qnet.report import curve
from qnet.report.canvas import FORMATS, GREY, Drawing, render
from qnet.report.destination import destination
from qnet.report.frame import Wishes, frame_for
from qnet.report.policy_map import caption, draw_map, policy_map
from qnet.runs.files import write_bytes
from qnet.runs.folder import Run, open_run
from qnet.runs.stored_policy import read_policy
from qnet.settings import option_name, whole
from qnet.simulate.visits import sample_visits
from qnet.spec.scalars import parse_word

_INCHES = (6.0, 4.8)
_SEED = 0


@dataclass(frozen=True)
class Plot:
    file: Path
    kind: str
    caption: str  # what the picture shows, and what was held fixed
    warnings: tuple[str, ...]


def plot(
    run: str | Path,
    out: str | Path,
    kind: str = "map",
    *,
    station: str | None = None,
    classes: Sequence[str] | None = None,
    fix: Mapping[str, int] | None = None,
    up_to: int | Sequence[int] | None = None,
    stage: int | None = None,
) -> Plot:
    """Write a run's policy "map" or learning "curve" to a PNG, SVG or PDF file.

    A map shows what `station` does as two `classes` vary from 0 `up_to` some jobs, with the others
    held at `fix`. What is left out is chosen from where the system spends its time.
    """
    form, kind = Path(out).suffix[1:].lower(), parse_word(kind, "--kind", ("map", "curve"))
    if form not in FORMATS:
        raise InputError(f'--out: "{out}" does not name a format; end it with .png, .svg or .pdf')
    path, opened, wishes = (
        destination(out, "--out"),
        open_run(run),
        Wishes(station, classes, fix, up_to),
    )
    drawing, text, warnings = (_map if kind == "map" else _curve)(opened, wishes, whole(stage))
    picture = render(drawing, form, _INCHES)
    write_bytes(path, picture.content)
    if picture.missing:
        warnings += (
            f"no installed font has {picture.missing}; install one that does, or write an SVG",
        )
    return Plot(Path(out), kind, text, warnings)


def _map(run: Run, wishes: Wishes, stage: int | None) -> tuple[Drawing, str, tuple[str, ...]]:
    """Every stage gets the frame of the final policy, so that their maps can be compared."""
    network = run.spec.network
    shown = read_policy(run, network, stage)
    visits = sample_visits(network, read_policy(run, network), _SEED)
    frame, title = frame_for(network, visits, wishes), run.path.resolve().name
    if stage is not None:
        visits, title = sample_visits(network, shown, _SEED), f"{title}, stage {stage}"
    chart = policy_map(network, shown, frame, visits)
    text = caption(network, frame)

    def captioned(axes: Axes) -> None:
        """A file travels alone, so it says what was held fixed."""
        draw_map(axes, chart, title)
        axes.figure.suptitle(axes.get_title())
        axes.set_title(textwrap.fill(text, 88, max_lines=5), fontsize=7.5, color=GREY)

    return captioned, text, shown.warnings


def _curve(run: Run, wishes: Wishes, stage: int | None) -> tuple[Drawing, str, tuple[str, ...]]:
    idle = tuple(
        f"{option_name(key)} has no effect with --kind curve; drop it"
        for key, value in (vars(wishes) | {"stage": stage}).items()
        if value is not None
    )
    if not run.read_curve():
        raise InputError(
            f"{run.name} has no learning curve, as it has had no training; plot its map"
        )
    marks, title = curve.recorded_marks(run), run.path.resolve().name
    return partial(curve.draw_curve, run=run, marks=marks, title=title), curve.CAPTION, idle
