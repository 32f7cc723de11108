"""[model.cheap]: the case of a cheap model, which is the true one's with a few other keys."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import ValidationError

from hornopt.core.errors import suggestion
from hornopt.files.settings import Fraction, Settings
from hornopt.robust.simulation.cheap import COST_ADVICE
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import checked, model_table

_SHARED = ("folder", "cheap", "retries", "stand_in", "keep_failed", "outage_wait", "check_gradient")


class _Cost(Settings):
    cost: Fraction | None = None


class CheapCase[C: BaseCase](NamedTuple):
    """The cheap model's case, which is not opened; its cost, if that is stated; and its faults."""

    case: C
    cost: float | None
    problems: list[str]


def cheap_case[C: BaseCase](
    case: C, stated: Mapping[str, Any], kinds: Mapping[str, type[C]]
) -> CheapCase[C]:
    """From the `stated` keys. A cheap model may be of any of these `kinds`."""
    keys, problems, cost = model_table({"model": stated}), [], None
    try:
        cost = _Cost(cost=keys.pop("cost", None)).cost
    except ValidationError:
        problems.append(f"model.cheap.cost: should be between 0 and 1: {COST_ADVICE}")
    if (kind := str(keys.pop("kind", case.model.kind)).strip().lower()) not in kinds:
        problems.append(f"model.cheap.kind: cannot be '{kind}' here; {suggestion(kind, kinds)}")
        return CheapCase(case, cost, problems)
    for key in [key for key in keys if key in _SHARED]:
        problems.append(f"model.cheap.{key}: both models share this key; give it under [model]")
        del keys[key]
    data = case.model_dump(exclude_none=True, exclude_unset=True, exclude={"model": {"cheap"}})
    if all(data["model"].get(key) == value for key, value in keys.items()):
        problems.append("model.cheap: it is the same as [model]; give the keys that differ")
    known = kinds[kind].model_fields["model"].annotation.model_fields  # type: ignore[union-attr]
    for other in (each for each in kinds if each in keys and each != kind):
        problems.append(f'model.cheap.{other}: is for another kind of model; add kind = "{other}"')
        return CheapCase(case, cost, problems)
    data["model"] = {k: v for k, v in data["model"].items() if k in known} | keys | {"kind": kind}
    cheap, found = checked(kinds[kind], data, None)
    own = [each.replace("model.", "model.cheap.", 1) for each in found if each.startswith("model.")]
    return CheapCase(cheap, cost, problems + own)
