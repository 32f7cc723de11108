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
from hornopt.optimize.run.checkpoint import refuse_changes
from hornopt.paper.claims import TERMS, judge
from hornopt.paper.curves import draw_curves
from hornopt.paper.experiments import FIGURES, FULL, QUICK, Descent, Size, Zoom
from hornopt.paper.runner import Data, Replicate, Results, carry_out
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
from hornopt.studies.migrations import migrated_settings
from hornopt.studies.page import Lead, Section, write_page

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
CLAIM_COLUMNS = ("figure", "claim", "rule", "measured", "verdict")
_SUFFIXES = ("png", "pdf", "csv")


@dataclass(frozen=True)
class Reproduction:
    """What `hornopt reproduce` is asked for. `wall_time` is in seconds."""

    figures: list[int]
    seeds: range
    quick: bool
    out: Path | None
    wall_time: float | None

    @property
    def size(self) -> Size:
        """How long the runs are, and how fine the grids."""
        return QUICK if self.quick else FULL

    def replicates(self) -> list[Replicate]:
        """Each that the figures need, once, the longest first. Only runs repeat over the seeds."""
        shown = dict.fromkeys(e for number in self.figures for e in FIGURES[number].shows.values())
        replicates = [
            Replicate(experiment, seed)
            for experiment in shown
            for seed in (self.seeds if isinstance(experiment, Descent) else self.seeds[:1])
        ]
        return sorted(replicates, key=lambda replicate: -replicate.work(self.size))


def reproduce(case: Case, job: Reproduction, team: Team, progress: Progress) -> dict[str, Any]:
    """Run the experiments that the folder lacks, draw the figures, and judge the claims."""
    if case.shape.stations < 4 and {2, 3, 4} & set(job.figures):
        raise InputError("Figures 2 to 4 vary b3 and b4; give the case four or more stations")
    kind, replicates = case.solver.chosen(), job.replicates()
    with ExitStack() as stack:
        stack.enter_context(StopRequests(team, job.wall_time))
        simulator = stack.enter_context(closing(Simulator(case, kind, team, progress)))

        def claim() -> tuple[Path, list[Replicate]]:
            folder = prepare_output(job.out, "reproduce")
            stack.enter_context(exclusive(folder))
            _claim_folder(folder, case, kind, job.size)
            return folder, [
                replicate for replicate in replicates if _load(folder, replicate) is None
            ]

        folder, missing = team.once(claim)
        if len(missing) < len(replicates):
            log.info(
                "%d of %d runs are in %s already.",
                len(replicates) - len(missing),
                len(replicates),
                folder,
            )
        _run_all(simulator, missing, job.size, folder)
        result = team.once(lambda: _publish(simulator, _with_earlier(job, folder), folder))
    return result | {
        key: [entry for entry in result[key] if entry["figure"] in job.figures]
        for key in ("figures", "claims")
    }


def _with_earlier(job: Reproduction, folder: Path) -> Reproduction:
    """The page keeps the figures of earlier jobs, where their runs cover these seeds."""

    def is_there(number: int) -> bool:
        replicates = replace(job, figures=[number]).replicates()
        drawn = (folder / f"figure{number:02}.png").exists()
        return drawn and all(_load(folder, replicate) is not None for replicate in replicates)

    return replace(job, figures=[n for n in FIGURES if n in job.figures or is_there(n)])


def _claim_folder(folder: Path, case: Case, kind: str, size: Size) -> None:
    """Refuse a folder with other settings, or with files that are not from such a job."""
    settings = case.fixed_settings() | {"--solver": kind, "size (--quick)": asdict(size)}
    del settings["optimizer"], settings["solver"]["kind"]  # each experiment has its own
    del settings["objective"]["samples"], settings["objective"]["sampling"]
    record = folder / "reproduce.json"
    if record.exists():
        saved = read_record(record, FORMAT_VERSION).get("settings", {})
        refuse_changes(folder, migrated_settings(saved, settings), settings)
        return
    names = [f"figure{number:02}.{suffix}" for number in FIGURES for suffix in _SUFFIXES]
    refuse_to_overwrite(folder, ["index.html", "claims.csv", "experiments", *names])
    write_json(
        record, {"format_version": FORMAT_VERSION, "settings": settings, "versions": versions()}
    )


def _path(folder: Path, replicate: Replicate) -> Path:
    return folder / "experiments" / f"{replicate.name}.npz"


def _load(folder: Path, replicate: Replicate) -> Data | None:
    try:
        return load_archive(_path(folder, replicate), FORMAT_VERSION)
    except DamagedFileError:  # or absent: either way it is run
        return None


def _run_all(simulator: Simulator, replicates: list[Replicate], size: Size, folder: Path) -> None:
    """With the reduced model each rank takes whole runs; PETSc's solves are shared by all."""
    team, task = simulator.team, "Running the experiments"
    apart = [replicate for replicate in replicates if not isinstance(replicate.experiment, Zoom)]
    if apart and not simulator.quadrature_is_cheap(simulator.case.start):
        apart = []
    total, done = sum(replicate.work(size) for replicate in replicates), 0.0

    def save(finished: tuple[Replicate, ...], results: list[Data]) -> None:
        for replicate, data in zip(finished, results, strict=True):
            save_archive(_path(folder, replicate), FORMAT_VERSION, data)

    def keep(finished: tuple[Replicate, ...], results: list[Data]) -> None:
        nonlocal done
        team.once(lambda: save(finished, results))
        done += sum(replicate.work(size) for replicate in finished)
        simulator.progress(task, done, total)

    alone = Team()
    alone.poll = team.poll

    for group in itertools.batched(apart, team.size):
        keep(group, team.map(lambda replicate: carry_out(replicate, simulator, size, alone), group))
    for replicate in replicates:
        if replicate not in apart:
            keep((replicate,), [carry_out(replicate, simulator, size, team)])


def _publish(simulator: Simulator, job: Reproduction, folder: Path) -> dict[str, Any]:
    results: Results = {}
    for replicate in job.replicates():
        data = load_archive(_path(folder, replicate), FORMAT_VERSION)
        results.setdefault(replicate.experiment, []).append(data)
    figures: list[dict[str, Any]] = []
    sections = []
    for number in job.figures:
        simulator.progress("Drawing", len(figures), len(job.figures))
        shown = FIGURES[number]
        files = {suffix: folder / f"figure{number:02}.{suffix}" for suffix in _SUFFIXES}
        write_table(
            files["csv"], _draw(number, [files["png"], files["pdf"]], results, simulator, job)
        )
        figures.append({"figure": number, "title": shown.title, **files})
        sections.append(Section(f"Figure {number}. {shown.title}", shown.caption, files["png"]))
    simulator.progress("Drawing", 1, 1)
    claims = judge(job.figures, results, job.size)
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
        f"Solver: {simulator.kind}. Effort of a run: {job.size.effort:,}. "
        f"Seeds: {', '.join(map(str, job.seeds))}."
    )
    if job.quick:
        lead += " This is the quick version: its runs are too short to judge the paper by."
    page = folder / "index.html"
    write_page(page, "The paper's experiments", Lead(lead), sections)
    return {
        "figures": figures,
        "claims": claims,
        "seeds": list(job.seeds),
        "quick": job.quick,
        "page": page,
        "out": folder,
    }


def _draw(
    number: int, paths: list[Path], results: Results, simulator: Simulator, job: Reproduction
) -> dict[str, Any]:
    """Draw a figure, and return its data as columns."""
    shown = FIGURES[number]
    if shown.panels:
        return draw_curves(paths, shown, results, job.size, simulator.kind, job.seeds)
    if Zoom() in shown.shows.values():
        return draw_zoom(paths, results[Zoom()][0])
    if shown.shows:
        return draw_slices(paths, shown, results)
    return draw_schematic(paths, simulator.case, simulator.mesh)
