"""What earlier releases stored, brought to today's form as it is read."""

from typing import Any

from hornopt.robust.model import COST

# Release 0.1.0 had the paper's horn alone, and its results name neither that nor its pictures.
_FIRST_MODEL = "horn"
_FIRST_RESULT: dict[str, Any] = {
    "model": _FIRST_MODEL,
    "risk": None,
    "names": None,
    "checked_samples": None,
    "failures": 0,
    "pictures": {
        "convergence.png": "Convergence",
        "flare.png": "The flare before and after",
        "pressure.png": "The pressure field",
        "reflection.png": "Reflection against wave number",
    },
}


def migrated_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """A folder's fixed settings, with those added that its release could not change."""
    objective = {"minimize": COST, "risk": "mean-std", "level": None} | saved.get("objective", {})
    return {"model": {"kind": _FIRST_MODEL}, "constraints": None} | saved | {"objective": objective}


def migrated_result(saved: dict[str, Any]) -> dict[str, Any]:
    """A run's result.json, with the keys added that its release did not write."""
    return _FIRST_RESULT | {"minimize": COST} | saved
