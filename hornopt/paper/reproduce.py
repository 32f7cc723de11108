"""`hornopt reproduce`: deals the experiments out, keeps each as it ends, and writes the page."""

import itertools
import logging
from contextlib import ExitStack, closing
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hornopt.core.errors import InputError
from hornopt.files.archive import DamagedFileError, load_archive, save_archive
from hornopt.files.atomic import write_json
from hornopt.files.tables import write_table
from hornopt.horn.case import Case
from hornopt.horn.simulator import Simulator
from hornopt.optimize.checkpoint import refuse_changes
from hornopt.paper.claims import TERMS, judge
from hornopt.paper.curves import draw_curves
from hornopt.paper.experiments import FIGURES, FULL, QUICK, Descent, Size, Zoom
from hornopt.paper.runner import Data, Results, Trial, carry_out
from hornopt.paper.schematic import draw_schematic
from hornopt.paper.surfaces import draw_slices, draw_zoom
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import Progress, Team
from hornopt.studies.folders import (
    exclusive,
    prepare_output,
    read_record,
    refuse_to_overwrite,
    versions,
)
from hornopt.studies.page import Section, write_page
from hornopt.studies.run_folder import with_later_settings

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
CLAIM_COLUMNS = ("figure", "claim", "rule", "measured", "verdict")
_SUFFIXES = ("png", "pdf", "csv")


@dataclass(frozen=True)
class Request:
    figures: list[int]
    seeds: range
    quick: bool
    out: Path | None
    wall_time: float | None

    @property
    def size(self) -> Size:
        return QUICK if self.quick else FULL

    def trials(self) -> list[Trial]:
        """Each once, the dearest first. Only runs are repeated over the seeds."""
        shown = dict.fromkeys(e for number in self.figures for e in FIGURES[number].shows.values())
        trials = [
            Trial(experiment, seed)
            for experiment in shown
            for seed in (self.seeds if isinstance(experiment, Descent) else self.seeds[:1])
        ]
        return sorted(trials, key=lambda trial: -trial.cost(self.size))


def reproduce(case: Case, request: Request, team: Team, progress: Progress) -> dict[str, Any]:
    if case.shape.stations < 4 and {2, 3, 4} & set(request.figures):
        raise InputError("Figures 2 to 4 vary b3 and b4; give the case four or more stations")
    kind, trials = case.solver.kind or "reduced", request.trials()
    with ExitStack() as stack:
        stack.enter_context(StopRequests(team, request.wall_time))
        simulator = stack.enter_context(closing(Simulator(case, kind, team, progress)))

        def claim() -> tuple[Path, list[Trial]]:
            folder = prepare_output(request.out, "reproduce")
            stack.enter_context(exclusive(folder))
            _claim_folder(folder, case, kind, request.size)
            return folder, [trial for trial in trials if _load(folder, trial) is None]

        folder, missing = team.once(claim)
        if len(missing) < len(trials):
            log.info(
                "%d of %d runs are in %s already.", len(trials) - len(missing), len(trials), folder
            )
        _run_all(simulator, missing, request.size, folder)
        result = team.once(lambda: _publish(simulator, _with_earlier(request, folder), folder))
    return result | {
        key: [entry for entry in result[key] if entry["figure"] in request.figures]
        for key in ("figures", "claims")
    }


def _with_earlier(request: Request, folder: Path) -> Request:
    """The page keeps the figures of earlier jobs, where their runs cover these seeds."""

    def is_there(number: int) -> bool:
        trials = replace(request, figures=[number]).trials()
        drawn = (folder / f"figure{number:02}.png").exists()
        return drawn and all(_load(folder, trial) is not None for trial in trials)

    return replace(request, figures=[n for n in FIGURES if n in request.figures or is_there(n)])


def _claim_folder(folder: Path, case: Case, kind: str, size: Size) -> None:
    ignored: Any = {"optimizer": True, "objective": {"samples", "sampling"}, "solver": {"kind"}}
    settings = case.model_dump(exclude=ignored) | {"--solver": kind, "size (--quick)": asdict(size)}
    record = folder / "reproduce.json"
    if record.exists():
        saved = read_record(record, FORMAT_VERSION).get("settings", {})
        refuse_changes(folder, with_later_settings(saved), settings)
        return
    names = [f"figure{number:02}.{suffix}" for number in FIGURES for suffix in _SUFFIXES]
    refuse_to_overwrite(folder, ["index.html", "claims.csv", "experiments", *names])
    write_json(
        record, {"format_version": FORMAT_VERSION, "settings": settings, "versions": versions()}
    )


def _path(folder: Path, trial: Trial) -> Path:
    return folder / "experiments" / f"{trial.name}.npz"


def _load(folder: Path, trial: Trial) -> Data | None:
    try:
        return load_archive(_path(folder, trial), FORMAT_VERSION)
    except DamagedFileError:  # or absent: either way it is run
        return None


def _run_all(simulator: Simulator, trials: list[Trial], size: Size, folder: Path) -> None:
    """With the reduced model each rank takes whole runs; PETSc's solves are shared by all."""
    team, task = simulator.team, "Running the experiments"
    apart = [trial for trial in trials if not isinstance(trial.experiment, Zoom)]
    if apart and not simulator.quadrature_is_cheap(simulator.case.start):
        apart = []
    total, done = sum(trial.cost(size) for trial in trials), 0.0

    def save(finished: tuple[Trial, ...], results: list[Data]) -> None:
        for trial, data in zip(finished, results, strict=True):
            save_archive(_path(folder, trial), FORMAT_VERSION, data)

    def keep(finished: tuple[Trial, ...], results: list[Data]) -> None:
        nonlocal done
        team.once(lambda: save(finished, results))
        done += sum(trial.cost(size) for trial in finished)
        simulator.progress(task, done, total)

    alone = Team()
    alone.poll = team.poll

    for group in itertools.batched(apart, team.size):
        keep(group, team.map(lambda trial: carry_out(trial, simulator, size, alone), group))
    for trial in trials:
        if trial not in apart:
            keep((trial,), [carry_out(trial, simulator, size, team)])


def _publish(simulator: Simulator, request: Request, folder: Path) -> dict[str, Any]:
    results: Results = {}
    for trial in request.trials():
        data = load_archive(_path(folder, trial), FORMAT_VERSION)
        results.setdefault(trial.experiment, []).append(data)
    figures: list[dict[str, Any]] = []
    sections = []
    for number in request.figures:
        simulator.progress("Drawing", len(figures), len(request.figures))
        shown = FIGURES[number]
        files = {suffix: folder / f"figure{number:02}.{suffix}" for suffix in _SUFFIXES}
        write_table(
            files["csv"], _draw(number, [files["png"], files["pdf"]], results, simulator, request)
        )
        figures.append({"figure": number, "title": shown.title, **files})
        sections.append(Section(f"Figure {number}. {shown.title}", shown.caption, files["png"]))
    simulator.progress("Drawing", 1, 1)
    claims = judge(request.figures, results, request.size)
    write_table(
        folder / "claims.csv", {name: [each[name] for each in claims] for name in CLAIM_COLUMNS}
    )
    if claims:
        rows = [[claim[name] for name in CLAIM_COLUMNS] for claim in claims]
        header = [name.capitalize() for name in CLAIM_COLUMNS]
        sections.insert(0, Section("The paper's claims", TERMS, header=header, rows=rows))
    lead = (
        "After Lou, Sun and Nocedal, Design guidelines for noise-tolerant optimization with "
        "applications in robust design (2024), on hornopt's reconstruction of their horn. "
        f"Solver: {simulator.kind}. Effort of a run: {request.size.effort:,}. "
        f"Seeds: {', '.join(map(str, request.seeds))}."
    ) + " This is the quick version: its runs are too short to judge the paper by." * request.quick
    page = folder / "index.html"
    write_page(page, "The paper's experiments", lead, sections)
    return {
        "figures": figures,
        "claims": claims,
        "seeds": list(request.seeds),
        "quick": request.quick,
        "page": page,
        "out": folder,
    }


def _draw(
    number: int, paths: list[Path], results: Results, simulator: Simulator, request: Request
) -> dict[str, Any]:
    """Draw a figure, and return its data as columns."""
    shown = FIGURES[number]
    if shown.panels:
        return draw_curves(paths, shown, results, request.size, simulator.kind, request.seeds)
    if Zoom() in shown.shows.values():
        return draw_zoom(paths, results[Zoom()][0])
    if shown.shows:
        return draw_slices(paths, shown, results)
    return draw_schematic(paths, simulator.case, simulator.mesh)
