"""The commands other than `optimize` and `reproduce`."""

import json
import shlex
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

from hornopt import InstallationError
from hornopt.fem.compat import check_version
from hornopt.horn import HornProblem, load_case
from hornopt.parallel.wall_time import parse_duration
from reference import ECNOISE
from support import command, is_png, read_csv, run


def test_init_writes_the_default_case_once(cli):
    assert load_case(cli("init")["case"]) == load_case()
    assert "--force" in cli.error("init")


def test_solve(cli, coarse):
    found = cli(
        "solve",
        coarse,
        "--design",
        "1.3,2.2",
        "--k",
        1.4,
        "--z-lower",
        "5D1",
        "--z-upper",
        "inf",
        "--gradient",
        "--out",
        "o",
    )
    assert found["s"] == pytest.approx(np.hypot(*found["reflection"]))
    assert len(found["gradient"]) == 2 and found["solver"] == "lu"
    assert is_png("o/pressure.png") and "pressure_abs" in Path("o/field.vtu").read_text()
    assert f"{found['s']:.8f}" in cli.text(
        "solve", coarse, "--design", "1.3 2.2", "--z-upper", "inf"
    )


@pytest.mark.long
def test_petscs_own_output_stays_off_the_json(coarse):
    ended = run(command("solve", coarse, "--solver", "gmres", "--petsc", "-ksp_monitor", "--json"))
    assert json.loads(ended.stdout)["solver"] == "gmres"
    assert "KSP Residual norm" in ended.stderr


def test_evaluate_agrees_with_the_library(cli, coarse):
    Path("samples.csv").write_text("z_upper;K;z_lower\n50;1,35;45\n55;1,45;50\n")
    with HornProblem(coarse) as horn:
        assert cli("evaluate", coarse, "--exact")["objective"] == horn.exact(horn.x0)
        drawn = cli("evaluate", coarse, "--samples", 20, "--seed", 3)
        assert drawn["objective"] == horn.sampled(20, seed=3)(horn.x0)
        s = abs(horn.reflection(horn.x0, [[1.35, 45, 50], [1.45, 50, 55]]))
    given = cli("evaluate", coarse, "--samples-file", "samples.csv")
    assert (given["mean"], given["std"]) == pytest.approx((s.mean(), s.std(ddof=1)))
    assert given["objective"] == pytest.approx(given["mean"] + 3 * given["std"])
    assert "Gradient" in cli.text("evaluate", coarse, "--samples", 5, "--gradient")


@pytest.mark.long
def test_stochastic_noise_falls_as_the_root_of_n(cli, coarse):
    few, many = (
        cli("noise", coarse, "--kind", "stochastic", "--samples", n, "--points", 2)
        for n in (25, 400)
    )
    assert few["noise"] / many["noise"] == pytest.approx(4, rel=0.35)
    assert few["interval"] == pytest.approx(8**0.25 * np.sqrt(few["noise"] / few["curvature"]))
    assert few["noise"] < few["bounds"]["maximum"] and few["global"]["min"] > many["global"]["max"]
    assert "Chebyshev" in cli.text("noise", coarse, "--repeats", 3)


@pytest.mark.long
def test_gmres_is_noisy_on_the_default_horn_and_lu_is_not(cli):
    found = cli("noise", "--kind", "computational", "--samples", 3)
    assert 1e-8 < found["noise"] == found["solvers"]["gmres"]["noise"] < 1e-4
    assert 0 < found["solvers"]["lu"]["noise"] < 1e-12
    assert 0 < abs(found["bias"]) < 1e-4
    assert [len(column) for column in found["solvers"]["gmres"]["differences"]] == [
        *range(8, 0, -1)
    ]


@pytest.mark.long
def test_a_sweep_of_the_tolerance(cli, coarse):
    text = cli.text(
        "noise",
        coarse,
        "--kind",
        "computational",
        "--samples",
        2,
        "--sweep",
        "1e-3,1e-6",
        "--out",
        "o",
    )
    assert "order 6" in text and "GMRES(0.001)" in text
    tight, loose = read_csv("o/tolerance.csv")
    assert abs(float(tight["bias"])) < abs(float(loose["bias"]))
    assert is_png("o/tolerance.png")


@pytest.mark.parametrize(("inform", "level", "values"), ECNOISE[:3])
def test_ecnoise_says_what_to_do(cli, inform, level, values):
    Path("values.txt").write_text("\n".join(map(repr, values)))
    found = cli("ecnoise", "values.txt")
    assert (found["inform"], found["noise"]) == (inform, pytest.approx(level, rel=1e-9))
    assert {1: "Noise level", 2: "larger", 3: "smaller"}[inform] in cli.text(
        "ecnoise", "values.txt"
    )


@pytest.mark.long
def test_ecnoise_near_zero_from_stdin():
    values = "1e-6 -2e-6 1.5e-6 0 -1e-6 2e-6 -1e-6"
    assert "--no-range-check" in run(command("ecnoise", "-"), values).stdout
    found = json.loads(run(command("ecnoise", "-", "--no-range-check", "--json"), values).stdout)
    assert found["noise"] == pytest.approx(1.8e-6, rel=0.2)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("solve --k 0", "k must be positive"),
        ("solve --k nan", "k must be positive"),
        ("solve --k 1,4", "decimal point"),
        ("solve --k 1:2", "LOW:HIGH:COUNT"),
        ("solve --z-lower -3", "--z-lower must be a positive"),
        ("solve --design 1,x", "neither numbers"),
        ("solve --design 1,-2", "b2 is -2"),
        ("solve --design 1,9", "inverts"),
        ("solve --rtol 2", "solver.rtol"),
        ("solve --solver qr", "'gmres', 'sweep' or 'reduced'"),
        ("solve --inlet 1", "must come with --mesh"),
        ("solve --mesh none.msh --k 1", "cannot read none.msh"),
        ("solve none.toml", "cannot read none.toml"),
        ("solve --kk 1", "--k"),
        ("evaluate --samples 1", "one sample"),
        ("evaluate --samples 5 --exact", "without --exact"),
        ("noise --kind stochastik", "did you mean 'stochastic'"),
        ("optimize --budget 5", "raise it"),
        ("optimize --resume", "--out"),
        ("optimize --seed -1", "optimizer.seed"),
        ("optimize --wall-time soon", "not a duration"),
        ("reproduce --figure 12", "no figure '12'"),
        ("report nowhere", "not the folder of a run"),
        ("ecnoise", "FILE"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(cli, words, message):
    assert message in cli.error(*words.split())
    assert not list(Path().iterdir())


def test_a_failed_solve_is_status_1(cli, coarse):
    assert "did not converge" in cli.error(
        "solve", coarse, "--solver", "gmres", "--petsc", "-ksp_max_it 2", status=1
    )


def test_durations():
    assert [parse_duration(t) for t in ("90", "2m", "1.5h", "1-00:01:05")] == [90, 120, 5400, 86465]


def test_doctor(cli, monkeypatch):
    found = cli("doctor")
    assert found["ok"] and found["checks"]["scalar_type"]["detail"] in ("complex128", "float64")
    monkeypatch.setenv("CC", "no-such-compiler")
    status, out, _ = cli.call("doctor")
    assert status == 1 and "apt-get install gcc" in out


@pytest.mark.parametrize(
    ("version", "works"),
    [("0.9.0", True), ("0.10.0.post2", True), ("0.8.0", False), ("0.12.0.dev0", False)],
)
def test_other_versions_of_dolfinx_are_named(version, works):
    with nullcontext() if works else pytest.raises(InstallationError, match=r"works with 0\.9"):
        assert check_version(version) == version


def solve_under(options, *arguments):
    """A solve in a process of its own, since PETSc reads its variable once."""
    return json.loads(run(command("solve", *arguments, "--json"), PETSC_OPTIONS=options).stdout)


@pytest.mark.long
def test_the_environment_leaves_lu_alone_and_is_named_where_it_changes_gmres(cli, coarse):
    by_lu = solve_under("-ksp_type gmres -pc_type jacobi", coarse, "--solver", "lu")
    assert by_lu["s"] == cli("solve", coarse)["s"]
    by_gmres = solve_under("-ksp_rtol 1e-3", coarse, "--solver", "gmres")
    assert "changes the solver" in by_gmres["warnings"][-1]


@pytest.mark.long
def test_what_is_typed_wins_over_the_environment(cli, coarse):
    exact = cli("solve", coarse)["s"]
    typed = solve_under(
        "-KSP_RTOL 1e-1 -ksp_gmres_restrat 9", coarse, "--solver", "gmres", "--rtol", 1e-10
    )
    assert typed["s"] == pytest.approx(exact, abs=1e-8)
    assert "your own choice wins" in typed["warnings"][-2] and "restrat" in typed["warnings"][-1]
    found = cli("solve", coarse, "--solver", "gmres", "--petsc", "-KSP_GMRES_RESTART 90 -kps_view")
    assert len(found["warnings"]) == 2 and "not used -kps_view: it is miss" in found["warnings"][1]


def test_a_failed_lu_is_not_told_to_use_lu(cli, coarse):
    error = cli.error("solve", coarse, "--petsc", "-pc_type jacobi", status=1)
    assert "Leave out the PETSc options" in error and "--solver lu" not in error


def test_far_too_many_values_are_refused_unread(cli):
    for separator in (b"\n", b" "):
        Path("values.txt").write_bytes((b"1.5" + separator) * 5_000_000 + b"\0 not text")
        assert "limit of 10,000" in cli.error("ecnoise", "values.txt")


def test_a_tables_warnings_reach_the_json(cli, coarse):
    Path("design.txt").write_text("Version 1.5 of the flare\n1.3\n2.2\n")
    for name in ("solve", "mesh"):
        assert "taken as a title" in cli(name, coarse, "--design", "design.txt")["warnings"][0]


@pytest.mark.long
@pytest.mark.parametrize("flags", [(), ("--json",)])
def test_a_run_that_is_no_success_says_so_last(tmp_path, flags):
    (tmp_path / "flat.py").write_text("def cost(x, inputs):\n    return inputs['a']\n")
    (tmp_path / "flat.toml").write_text(
        'model = { kind = "function", function = "flat.py:cost" }\n'
        'design = { names = ["x"], start = [1] }\n'
        'inputs.a = { distribution = "normal", mean = 0, std = 1 }\n'
    )
    words = shlex.join(command("optimize", "flat.toml", "--budget", 300, *flags))
    ended = run(["sh", "-c", f"{words} 2>&1 >out; echo $?; {words} 2>&1"])
    lines = ended.stdout.splitlines()
    assert lines[-1].startswith("warning: The run did not succeed.")
    assert lines[lines.index("0") - 1] == lines[-1] and ended.stdout.count(lines[-1]) == 2
