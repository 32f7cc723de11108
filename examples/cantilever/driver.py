#!/usr/bin/env python3
"""Wu and others' cantilever, as a driver with three responses. hornopt and Dakota both run it."""

import math
import sys
from pathlib import Path

pairs = [line.split() for line in Path(sys.argv[1]).read_text().splitlines()]
given = {tag: value for value, tag in pairs}
w, t, strength, modulus, side, load = (float(given[name]) for name in "wtREXY")
responses = {
    "area": w * t,
    "overload": (600 * load / (w * t**2) + 600 * side / (w**2 * t)) / strength - 1,
    "oversag": 4e6 / (modulus * w * t) * math.hypot(load / t**2, side / w**2) / 2.2535 - 1,
}
requests = [int(value) for value, tag in pairs if tag.startswith("ASV_")]
wanted = (item for item, request in zip(responses.items(), requests, strict=True) if request & 1)
Path(sys.argv[2]).write_text("".join(f"{value!r} {name}\n" for name, value in wanted))
