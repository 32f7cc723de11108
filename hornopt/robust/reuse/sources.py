"""Reads the simulations of a checkpoint, a folder or a user's table, for the present problem."""

import logging
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.names import BRACKETS
from hornopt.files.archive import DamagedFileError, load_archive, save_archive
from hornopt.files.cells import to_number
from hornopt.files.tables import Table, read_table
from hornopt.noise.rounding import rounding_noise
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.optimize.run.history import History
from hornopt.robust.simulation.cheap import journal_of_cheap
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.simulation.model import ANY
from hornopt.robust.simulation.records import Simulations
from hornopt.robust.statement.inputs import RandomInputs, fingerprinted, variable_names
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.tolerances import error_name

log = logging.getLogger(__name__)

RUN_RECORD, STUDY_RECORD = "checkpoint.npz", "study.npz"  # in their folders
OUTPUT_PREFIX = "output."  # of a table's heading, if an input or a variable has the same name
_TAKEN_VERSION = 1
_ZIP = b"PK\x03\x04"  # how a checkpoint begins
_NO_VALUE = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-", "fail", "failed", "inf", "-inf"}
_NO_VALUE |= {"#div/0!", "#value!", "#num!"}
_ROUNDED_VALUES = 16  # that show a table's digits
_ROUNDING_GAIN, _MOST_ROUNDING = 100, 0.02  # of rounded inputs on an output; and relative to that


class Source(NamedTuple):
    """The simulations of one place, which has this `name`.

    Attributes
    ----------
    answer, seeds
        As for `Earlier`.
    record
        The content of its checkpoint, less the snapshot; None for a table.
    accuracy
        The relative error that a table's rounding may bring.
    """

    name: str
    simulations: Simulations
    answer: Reals | None = None
    seeds: Sequence[int] = ()
    record: dict[str, Any] | None = None
    accuracy: float = 0.0


def run_records(path: Path) -> list[Path]:
    """The files that a path stands for. A folder may hold several runs, as that of a curve does."""
    if not path.exists():
        raise InputError(
            f"there is no {path} to reuse; give a run's folder, a checkpoint or a table"
        )
    if not path.is_dir():
        return [path]
    own = [each for each in (path / RUN_RECORD, path / STUDY_RECORD) if each.exists()]
    if not (found := own or sorted(path.glob(f"*/{RUN_RECORD}"))):
        raise InputError(
            f"{path} holds no run or study to reuse; give the --out folder of a run or a study, or "
            "a table"
        )
    return found


def journal_beside(checkpoint: Path) -> Journal:
    """That of a script's checkpoint."""
    return Journal(checkpoint.with_name(f"{checkpoint.name}.journal"))


def write_taken(
    journal: Journal, simulations: Simulations, answer: Reals | None, seeds: Sequence[int]
) -> None:
    """Store the fields of an `Earlier` beside a journal's own simulations."""
    content = {"simulations": simulations, "answer": answer, "seeds": seeds}
    save_archive(journal.reused, _TAKEN_VERSION, content)


def read_taken(journal: Journal) -> tuple[Simulations, Reals | None, list[int]]:
    """The inverse of `write_taken`."""
    try:
        content = load_archive(journal.reused, _TAKEN_VERSION)
    except DamagedFileError as error:
        raise InputError(f"{error}. Restore it from a copy, or remove it.") from error
    return Simulations(*content["simulations"]), content["answer"], content["seeds"]


def read_source(
    path: Path, objective: RobustObjective, variables: Sequence[str], design: Reals
) -> Source:
    """One of the `run_records`, for these `variables`. A table without them is of this `design`.

    Raises
    ------
    InputError
        If it cannot be read, or has other variables or inputs.
    """
    try:
        with path.open("rb") as file:
            is_record = file.read(len(_ZIP)) == _ZIP and path.suffix.lower() not in (
                ".xlsx",
                ".ods",
            )
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if is_record or path.suffix == ".npz":
        return _of_record(path, objective, design.size)
    return _of_table(read_table(path, has_columns=True), objective, variables, design)


def read_cheap(path: Path, objective: RobustObjective, size: int) -> Simulations:
    """The cheap model's simulations in a record that `read_source` has read."""
    return _of_record(path, objective.on_cheap, size, is_cheap=True).simulations


def _of_record(path: Path, objective: RobustObjective, size: int, is_cheap: bool = False) -> Source:
    record, journal, name = read_checkpoint(path), journal_beside(path), str(path)
    settings, snapshot = record["settings"], record.pop("snapshot") or {}
    if "optimizer" in settings:  # it is a case's, in a folder
        journal, name = Journal(path.with_name("journal")), str(path.parent)
    elif "inputs" not in settings:
        raise InputError(
            f"{path} is a checkpoint of minimize, which stores no simulations; remove it from reuse"
        )
    journal = journal_of_cheap(journal) if is_cheap else journal
    taken, _, seeds = (
        read_taken(journal) if journal.reused.exists() else (Simulations.joined([]), None, [])
    )
    found = Simulations.merged([taken, journal.simulations()])
    found = found.completed(objective.dispatcher.model.offers.fixed_outputs)
    answer = History.of(snapshot).columns()["x"][-1] if snapshot else None
    for x in [] if is_cheap else [*found.designs[:1], *([] if answer is None else [answer])]:
        if x.size != size:
            raise InputError(
                f"{name} has {x.size} design variables, not {size}; remove it from reuse"
            )
    variables = settings.get("design", {}).get("names") or variable_names(size)
    columns = fingerprinted(settings, objective.inputs.names)
    found = _in_present_columns(found, columns, variables, objective.inputs, name)
    seed = settings.get("study", settings.get("optimizer", settings)).get("seed", 0)
    return Source(name, found, answer, [*seeds, snapshot.get("check_seed", seed)], record)


def _in_present_columns(
    found: Simulations,
    names: Sequence[str],
    variables: Sequence[str],
    inputs: RandomInputs,
    source: str,
) -> Simulations:
    """From samples with these `names`. An error that is no longer an input goes into the design."""
    if not found.size:
        return found
    own = inputs.names[: len(inputs.names) - len(inputs.toleranced)]
    columns = dict(zip(names, found.samples.T, strict=False))
    errors = {
        i: columns.pop(error_name(name))
        for i, name in enumerate(variables)
        if error_name(name) in columns and error_name(name) not in own
    }
    if columns.keys() != set(own) or len(names) != found.samples.shape[1]:
        raise InputError(
            f"{source} has the inputs {', '.join(columns) or 'none'}, but the model now has "
            f"{', '.join(own) or 'none'}; restore the inputs, or do not reuse those simulations"
        )
    kept = [errors.pop(i, np.zeros(found.size)) for i in inputs.toleranced]
    samples = np.column_stack([found.samples[:, :0], *map(columns.__getitem__, own), *kept])
    if not errors:
        return found._replace(samples=samples)
    made = found.designs[found.owners]
    made[:, list(errors)] += np.transpose([*errors.values()])
    return Simulations.of(made, samples, found.outputs)


def _of_table(
    table: Table, objective: RobustObjective, variables: Sequence[str], design: Reals
) -> Source:
    """Fixed inputs and errors may be left out, and so may the whole design."""
    inputs, errors = objective.inputs, list(map(error_name, variables))
    own = inputs.names[: len(inputs.names) - len(inputs.toleranced)]
    known = list(dict.fromkeys([*variables, *own, *errors]))
    places = dict(zip(known, table.places(*([name] for name in known)), strict=True))
    random = [
        name for each in inputs.sources if each.dimension for name in each.names if name in own
    ]
    has_design = any(places[name] is not None for name in variables)
    needed = [*(variables if has_design else ()), *random]
    given = [name for name in known if places[name] is not None or name in needed]
    outputs = _output_places(table, objective, given)
    if variables and not has_design:
        log.warning(
            f"{table.name} has no design variable among its columns, so its rows are treated as "
            "simulations of the given design."
        )

    def have_values(columns: Iterable[int | None]) -> np.ndarray:
        cells = ([row.cells[i : i + 1] for i in columns if i is not None] for row in table.rows)
        return np.array(
            [all("".join(c).strip().lower() not in _NO_VALUE for c in own) for own in cells]
        )

    if not (worked := have_values(outputs.values())).any():
        raise InputError(
            f"no row of {table.name} has a value for each of {', '.join(outputs)}; fill in those "
            "columns"
        )
    if failed := np.sum(~worked):
        log.warning(f"{failed:,} rows of {table.name} lack an output, and count as failures.")
    found_values = table.only(worked).numbers([*outputs.values()])
    is_kept = worked | have_values(places.values())
    table, values = table.only(is_kept), np.full((len(outputs), is_kept.sum()), np.nan)
    values[:, worked[is_kept]] = found_values.T
    stated = table.named(*([name] for name in given))
    table.numbers([i for name in needed if (i := places[name]) is not None])  # these are finite
    columns = dict(zip(given, stated.T, strict=True))
    usual = zip(own, inputs.nominal, strict=False)
    columns = {name: np.full(len(table.rows), value) for name, value in usual} | columns
    designs = np.broadcast_to(design, (len(table.rows), design.size))
    if has_design:
        designs = np.column_stack([columns.pop(name) for name in variables])
    samples = np.column_stack([designs[:, :0], *columns.values()])
    found = Simulations.of(designs, samples, dict(zip(outputs, values, strict=True))).completed(())
    found = _in_present_columns(found, list(columns), variables, inputs, table.name)
    return Source(table.name, found, accuracy=_rounding(found_values.T))


def _output_places(
    table: Table, objective: RobustObjective, given: Sequence[str]
) -> dict[str, int]:
    """The columns of the outputs. If those are not known, all further ones that hold numbers."""
    named = [name for name in objective.outputs if name != ANY]
    columns = [[OUTPUT_PREFIX + name] + [name] * (name not in given) for name in named]
    every = [*([name] for name in given), *columns]
    places, header = table.places(*every), table.header(*every)
    found = {name: i for name, i in zip(named, places[len(given) :], strict=True) if i is not None}
    optional = objective.further_outputs or ()
    if missing := [name for name in named if name not in found and name not in optional]:
        raise table.error(
            header, f"there is no column '{missing[0]}'. Give a column for each output."
        )
    for i, heading in enumerate(header.cells if objective.further_outputs is None else ()):
        cells = [cell.strip() for row in table.rows for cell in row.cells[i : i + 1]]
        stated = [cell.replace(",", ".") for cell in cells if cell.lower() not in _NO_VALUE]
        if i not in places and stated and None not in map(to_number, stated):
            found[re.sub(BRACKETS, "", heading).strip().removeprefix(OUTPUT_PREFIX)] = i
    if not found:
        raise table.error(
            header, "no column is named like an output. Give a column for each output."
        )
    return found


def _rounding(outputs: Reals) -> float:
    """The relative error of outputs that have these digits, and inputs that have as few."""
    shares = [
        rounding_noise(np.unique(values)[-_ROUNDED_VALUES:].tolist(), size) / size
        for values in outputs
        if (size := float(abs(values).mean()))
    ]
    return min(_ROUNDING_GAIN * max(shares, default=0), _MOST_ROUNDING)
