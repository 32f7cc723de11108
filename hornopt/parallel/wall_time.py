"""How long a job may run: as the user writes it, or as SLURM has granted it."""

import logging
import os
import re
import subprocess
import time

from hornopt.core.errors import InputError

log = logging.getLogger(__name__)

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
# The time kept back for writing results: a share of what is left, within bounds in seconds.
_MARGIN_SHARE, _LEAST_MARGIN, _MOST_MARGIN = 0.1, 60, 600
_NO_LIMIT = 3e7  # seconds; SLURM gives a job without a limit a year


def _sbatch_seconds(text: str) -> float:
    """The seconds in M:S, H:M:S, D-H, D-H:M or D-H:M:S; 0 for anything else."""
    if not re.fullmatch(r"\d+-\d+(:\d+){0,2}|\d+(:\d+){1,2}", text):
        return 0
    days, _, clock = text.rpartition("-")
    parts = list(map(int, clock.split(":")))
    units = _UNITS["h"], _UNITS["m"], _UNITS["s"]
    # After days the clock begins with hours. Without them it ends with seconds.
    used = units[: len(parts)] if days else units[-len(parts) :]
    seconds = sum(part * unit for part, unit in zip(parts, used, strict=True))
    return _UNITS["d"] * int(days or 0) + seconds


def parse_duration(text: str) -> float:
    """Seconds, from '90s', '45m', '1.5h', or any form of sbatch's but its bare minutes."""
    word = text.strip().lower()
    match = re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d)?", word)
    seconds = float(match[1]) * _UNITS[(match[2] or "s")[0]] if match else _sbatch_seconds(word)
    if seconds <= 0:
        raise InputError(f"'{text}' is not a duration; write it as 90s, 45m, 1.5h or 02:30:00")
    if match and not match[2]:
        log.warning(
            f"A duration of {word} without a unit means seconds to hornopt, but minutes to sbatch. "
            f"Write {word}s or {word}m."
        )
    return seconds


def _left_to_slurm_job() -> float | None:
    """The seconds until SLURM ends this job, or None if that is not known."""
    if not (job := os.environ.get("SLURM_JOB_ID", "")).isdecimal():
        return None
    try:  # squeue comes first, since it knows of a limit that was changed after the job began
        words = ["squeue", "--noheader", "--jobs", job, "--format", "%L"]
        answer = subprocess.run(words, capture_output=True, text=True, timeout=10, check=True)
        lines = answer.stdout.split()
        if len(lines) == 1:
            return _sbatch_seconds(lines[0]) or None  # 0 is UNLIMITED
    except (OSError, subprocess.SubprocessError):
        pass
    end = os.environ.get("SLURM_JOB_END_TIME", "")
    return max(int(end) - time.time(), 1) if end.isdecimal() else None


def seconds_allowed(given: str | None) -> float | None:
    """The seconds for which this job may run, or None for no limit.

    They are the duration `given`, or else what SLURM leaves, less a margin for writing results.
    """
    if given is not None:
        return parse_duration(given)
    if (left := _left_to_slurm_job()) is None or left > _NO_LIMIT:
        return None
    margin = min(max(_MARGIN_SHARE * left, _LEAST_MARGIN), _MOST_MARGIN, left / 2)
    usable = left - margin
    log.info("This job has %.0f s left in SLURM, so it will stop after %.0f s.", left, usable)
    return usable
