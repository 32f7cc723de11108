"""Cases of small programs and functions, written for a test."""

from pathlib import Path

import psutil

TABLES = """
[design]
names = ["x", "time"]
start = [2.0, 0.0]
lower = [-3.0, -inf]
upper = [3.0, inf]
[inputs]
a = { distribution = "normal", mean = -1.0, std = 0.5 }
"""
COST = '(v["x"] - v["a"]) ^ 2 + (v["time"] - 1) ^ 2'
DRIVER = f"""awk '{{ v[$2] = $1 }} END {{ printf "%.17g f\\n", {COST} }}' "$1" > "$2"\n"""


def program(script=DRIVER, settings="", tables=TABLES, words='["./sim.sh"]'):
    Path("project").mkdir(exist_ok=True)
    Path("project/sim.sh").write_text(f"#!/bin/sh\n{script}")
    Path("project/sim.sh").chmod(0o755)
    Path("project/case.toml").write_text(
        f'[model]\nkind = "command"\ncommand = {words}\n{settings}\n{tables}'
    )
    return "project/case.toml"


def function(source, settings="", tables=TABLES):
    Path("model.py").write_text(source)
    Path("case.toml").write_text(f'[model]\nfunction = "model.py:cost"\n{settings}\n{tables}')
    return "case.toml"


def running(marker):
    found = psutil.process_iter(["cmdline", "status"])
    return [
        p for p in found if marker in (p.info["cmdline"] or ()) and p.info["status"] != "zombie"
    ]
