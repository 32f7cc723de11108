"""The manual's examples, the launcher, and the names that releases promise to keep."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from hornopt.cli.app import app
from support import COARSE, ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_the_examples_run(page, capsys):
    code = "\n".join(examples(page)).replace("HornProblem()", f"HornProblem({COARSE})")
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("name", [each.callback.__name__ for each in app.registered_commands])
def test_every_flag_is_in_the_manual(cli, name):
    manual = (ROOT / "docs" / "commands.md").read_text()
    flags = set(re.findall(r"--[a-z-]+", cli.text(name, "--help"))) - {"--help"}
    assert "--json" in flags
    assert {flag for flag in flags if flag not in manual} == set()


@pytest.mark.parametrize("stored", sorted(ROOT.glob("tests/released/*/names.json")))
def test_the_public_names(stored):
    for name, released in json.loads(stored.read_text()).items():
        module = importlib.import_module(name)
        assert set(released) <= set(module.__all__) <= set(dir(module))


def test_the_launcher_passes_on_arguments_and_input():
    ended = run([ROOT / "scripts/hornopt", "ecnoise", "-", "--json"], "5 5 5 5 5")
    assert json.loads(ended.stdout)["inform"] == 2


def test_a_set_up_that_fails_says_why_and_is_not_taken_for_finished(tmp_path):
    copy_of_the_scripts(tmp_path)
    for _ in range(2):
        ended = run(
            ["scripts/hornopt", "--version"],
            HORNOPT_PYTHON="false",
            VIRTUAL_ENV="",
            CONDA_PREFIX="",
        )
        assert (ended.returncode, ended.stdout) == (1, "")
        assert "no Python 3.12 or newer" in ended.stderr
    assert subprocess.call(["bash", "-n", ROOT / "scripts/job.slurm"]) == 0


def copy_of_the_scripts(folder):
    shutil.copytree(ROOT / "scripts", folder / "scripts")
    for name in ("pyproject.toml", "constraints.txt"):
        shutil.copy(ROOT / name, folder)


def test_an_active_environment_with_dolfinx_is_used(tmp_path):
    copy_of_the_scripts(tmp_path)
    (tmp_path / "hornopt").symlink_to(ROOT / "hornopt")
    ended = run(["scripts/hornopt", "--version"], CONDA_PREFIX=sys.prefix, VIRTUAL_ENV="")
    assert ended.stdout.startswith("hornopt 0.") and not (tmp_path / ".venv").exists()


def test_an_old_glibc_is_pointed_to_conda(tmp_path):
    copy_of_the_scripts(tmp_path)
    (tmp_path / "getconf").write_text("#!/bin/sh\necho glibc 2.28")
    (tmp_path / "getconf").chmod(0o755)
    ended = run(["scripts/setup"], PATH=f"{tmp_path}:{os.environ['PATH']}")
    assert ended.returncode == 1 and "has 2.28. Use conda" in ended.stderr
