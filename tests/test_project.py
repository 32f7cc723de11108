"""The manual's examples, the launcher, and the names that releases promise to keep."""

import importlib
import json
import os
import re
import shutil
import subprocess
import sys
from urllib.parse import unquote

import pytest

import hornopt
import signatures
import tutorials
from support import COARSE, ROOT, run

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def examples(page):
    return re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.quick_every(9)
@pytest.mark.parametrize(
    "page", [p for p in PAGES if examples(p) and p not in tutorials.PAGES], ids=lambda p: p.name
)
def test_the_examples_run(page, capsys):
    code = "\n".join(examples(page)).replace("HornProblem()", f"HornProblem({COARSE})")
    exec(code, {"__name__": "example"})
    assert capsys.readouterr().out


def prose(page):
    """A page less its blocks of code, in which a comment would pass for a heading."""
    return re.sub(r"(?ms)^ *```.*?^ *```", "", page.read_text())


def anchors(page):
    """GitHub's anchors: lower case, no punctuation, hyphens for spaces, and repeats numbered."""
    found = set()
    for heading in re.findall(r"(?m)^#{1,6} +(.*?) *$", prose(page)):
        text = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading)
        slug = anchor = re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-")
        repeats = 0
        while anchor in found:
            repeats += 1
            anchor = f"{slug}-{repeats}"
        found.add(anchor)
    return found


def broken_links(page):
    """The links within the project whose file or heading is missing."""
    broken = []
    for link in re.findall(r"\]\(([^):]+)\)", prose(page)):
        path, _, anchor = unquote(link).partition("#")
        target = page.parent / path if path else page
        needs_heading = anchor and target.suffix == ".md"
        if not target.exists() or (needs_heading and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    assert broken_links(page) == []


def test_a_link_to_a_missing_file_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    sound = ["a.md", "#the-horns-k--1", "a.md#twice", "#twice-1", "https://example.org/#no"]
    broken = ["b.md", "a.md#no", "#twice-2", "#Twice", "#comment"]
    headings = "# The horn's `k` = 1\n## Twice\n## Twice\n```sh\n# comment\n```\n"
    page.write_text(headings + " ".join(f"[text]({link})" for link in sound + broken))
    assert broken_links(page) == broken


def flags_in(text):
    """Whole flags only, so that `--kind` does not stand for `--k`."""
    return set(re.findall(r"(?<![\w-])--[a-z][a-z0-9-]*", text))


@pytest.mark.parametrize("name", [name for name in signatures.commands() if name])
def test_every_flag_is_in_the_manual(cli, name):
    manual = (ROOT / "docs/reference/commands.md").read_text()
    flags = {flag for each in signatures.commands()[name] for flag in flags_in(" ".join(each.opts))}
    assert "--json" in flags & flags_in(cli.text(name, "--help"))
    assert flags - flags_in(manual) == set()


@pytest.mark.parametrize("module", ["", ".noise", ".robust", ".pde", ".horn"])
def test_the_reference_lists_every_public_name(module):
    rows = (ROOT / "docs/reference/python.md").read_text().splitlines()
    (row,) = [row for row in rows if row.startswith(f"| `hornopt{module}` |")]
    public = set(importlib.import_module(f"hornopt{module}").__all__) - {"__version__", "noise"}
    assert set(re.findall(r"`(\w+)`", row.split("|")[2])) == public


def test_the_citation_has_this_version():
    assert f"\nversion: {hornopt.__version__}\n" in (ROOT / "CITATION.cff").read_text()


def release(path):
    return path.parent.name


@pytest.mark.parametrize("stored", sorted(ROOT.glob("tests/released/*/names.json")), ids=release)
def test_the_public_names(stored):
    for name, released in json.loads(stored.read_text()).items():
        module = importlib.import_module(name)
        assert set(released) <= set(module.__all__) <= set(dir(module))


@pytest.mark.parametrize("names", sorted(ROOT.glob("tests/released/*/names.json")), ids=release)
def test_released_calls_and_flags_still_fit(names):
    released = json.loads(names.with_name("signatures.json").read_text())
    current = signatures.describe(json.loads(names.read_text()))
    assert list(signatures.broken_promises(released, current)) == []


@pytest.mark.parametrize(
    ("later", "fits"),
    [
        (lambda a, b=1, *, c=2, **more: None, True),
        (lambda a=0, b=1, c=2, d=3, *, e=4, **others: None, True),
        (lambda x, b=1, *, c=2, **more: None, False),
        (lambda a, /, b=1, *, c=2, **more: None, False),
        (lambda a, d=3, b=1, *, c=2, **more: None, False),
        (lambda a, *, b=1, c=2, **more: None, False),
        (lambda a, b, *, c=2, **more: None, False),
        (lambda a, b=1, *, c=3, **more: None, False),
        (lambda a, b=1, *, c=2, d, **more: None, False),
        (lambda a, b=1, **more: None, False),
        (lambda a, b=1, *, c=2: None, False),
    ],
)
def test_a_signature_that_breaks_a_call_is_found(later, fits):
    released = signatures.parameters(lambda a, b=1, *, c=2, **more: None)
    reasons = list(signatures.broken_calls(released, signatures.parameters(later)))
    assert (reasons == []) == fits, reasons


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
