"""How each interface runs a variant. Each function is one job, which goes on from any before it."""

import json
import math
from types import SimpleNamespace

import numpy as np
import tomli_w
from scipy import optimize, stats

import hornopt
from crossing import answer
from hornopt.pde import PDEProblem
from hornopt.robust import CVaR, Mean, MeanStd, Quantile, Requirement, RobustProblem, Yield

RISKS = {
    "mean": Mean(),
    "mean-std": MeanStd(answer.STD_WEIGHT),
    "cvar": CVaR(answer.LEVEL),
    "quantile": Quantile(answer.LEVEL),
    "yield": Yield(),
}
COUNTS = ("simulations", "failures", "retries", "probes", "samples", "checked_samples", "effort")
REPORTED = (*COUNTS, "success", "message", "search", "objective", "cheap")
CHEAP_COST = 0.2


def _aim(variant):
    if variant.objective == "yield":
        return {}
    return {"maximize" if variant.maximize else "minimize": "cost"}


def _requirements(model):
    """As tables of a case. The negative of an output gets a lower limit."""
    variant, side = model.variant, "lower" if model.variant.maximize else "upper"
    stress = {"output": "stress", side: answer.LIMIT * model.scales["stress"]}
    if variant.requirement == "risk":
        yield stress | {"risk": "cvar"}
    if variant.requirement == "probability":
        yield stress | {"probability": answer.PROBABILITY}
    if variant.objective == "yield":
        yield {"output": "cost", side: float(answer.dearest(variant)) * model.scales["cost"]}


def _oversize(model):
    return [float(each * model.units[0]) for each in answer.OVERSIZE.support()]


def by_minimize(model, budget, iterations, cli):
    variant, constraints = model.variant, None
    if variant.requirement:
        tail = answer.limited(variant, [1.0, 1.0])[0] - 1  # the CVaR of the load
        row = np.r_[tail, np.full(variant.size - 1, 1 / (variant.size - 1))]
        row *= model.scales["stress"] / model.units
        constraints = optimize.NonlinearConstraint(
            lambda x: row @ x,
            -np.inf,
            answer.LIMIT * model.scales["stress"],
            jac=(lambda x: row) if variant.gradient else "2-point",
        )

    def stop(intermediate_result):
        if intermediate_result.nit == iterations:
            raise StopIteration

    result = hornopt.minimize(
        model.noisy_cost,
        model.start,
        bounds=optimize.Bounds(model.lower, model.upper),
        constraints=constraints,
        jac=variant.gradient,
        sampling="fresh",
        log_scale=variant.log_scale,
        workers=variant.workers,
        max_evals=budget,
        callback=stop,
        checkpoint=None if variant.jobs == "one" else model.folder / "run.npz",
    )
    # It has no count of failures, and measures its answer in a way of its own.
    found = dict.fromkeys(REPORTED) | {"retries": 0, "probes": 0, "samples": 1}
    found |= {key: result[key] for key in ("x", "success", "message", "search")}
    found |= {"simulations": result.nfev, "objective": result.fun}
    return SimpleNamespace(**found, interval=result.confidence_interval)


def by_script(model, budget, iterations, cli):
    variant, options = model.variant, {}
    keywords = _aim(variant) | {
        "risk": RISKS[variant.objective],
        "requirements": [
            Requirement(**each | {"risk": RISKS.get(each.get("risk"))})
            for each in _requirements(model)
        ],
        "log_scale": variant.log_scale,
        "retries": int(variant.failures == "flaky"),
        "workers": variant.workers,
    }
    if variant.tolerance:
        low, high = _oversize(model)
        keywords["tolerances"] = [stats.uniform(low, high - low)] + [None] * (variant.size - 1)
    if variant.cheap:
        keywords |= {"cheap": getattr(model.cheap(), variant.model), "cheap_cost": CHEAP_COST}
    if variant.model == "pde":
        problem, options = PDEProblem(model.pde, **keywords), {"jac": variant.gradient}
    else:
        keywords |= {"bounds": optimize.Bounds(model.lower, model.upper), "jac": variant.gradient}
        problem = RobustProblem(
            model.function, model.start, inputs={"load": answer.LOAD}, **keywords
        )
    checkpoint = None if variant.jobs == "one" else model.folder / "run.npz"
    if variant.jobs == "reused" and checkpoint.exists():
        checkpoint, options["reuse"] = None, checkpoint
    with problem:
        result = problem.optimize(
            budget, max_iterations=iterations, checkpoint=checkpoint, batch=variant.batch, **options
        )
    found = {key: result[key] for key in REPORTED}
    return SimpleNamespace(**found, x=result.x, interval=result.confidence_interval)


def by_case(model, budget, iterations, cli):
    variant, path, out = model.variant, model.folder / "case.toml", model.folder / "run"
    path.write_text(tomli_w.dumps(_case(model)))
    (model.folder / "model.py").write_text(
        "from crossing.models import Model\n"
        "from crossing.variants import Variant\n\n"
        f"model = Model({variant!r}, {str(model.folder)!r})\n"
        "function, pde = model.function, model.pde\n"
        "cheap_function, cheap_pde = model.cheap().function, model.cheap().pde\n"
    )
    flags = ["--batch", variant.batch] * bool(variant.batch)
    if variant.jobs == "reused" and out.exists():
        flags, out = [*flags, "--reuse", out], model.folder / "next"
    flags += ["--budget", budget, "--workers", variant.workers, "--out", out, "--json"]
    flags += ["--iterations", iterations] * bool(iterations) + ["--resume"] * out.exists()
    _, printed, complaints = cli.call("optimize", path, *flags)
    result = json.loads(printed)
    assert "error" not in result, complaints
    found = {key: result[key] for key in REPORTED}
    interval = np.array(result["confidence_interval"], float)
    return SimpleNamespace(**found, x=np.array(result["design"]), interval=interval)


def _case(model):
    variant = model.variant
    case = {
        "model": {"kind": variant.model, "function": f"model.py:{variant.model}"},
        "objective": _aim(variant) | _with_level({"risk": variant.objective}),
        "requirements": [_with_level(each) for each in _requirements(model)],
    }
    if variant.model == "command":
        case["model"] = {"kind": "command", "command": model.command, "outputs": [*model.scales]}
    if variant.cheap:
        differing = {"function": f"model.py:cheap_{variant.model}"}
        differing = {"command": model.cheap().command} if variant.model == "command" else differing
        case["model"]["cheap"] = differing | {"cost": CHEAP_COST}
    if variant.model == "pde":
        return case | {"optimizer": {"gradient": "adjoint" if variant.gradient else "forward"}}
    case["model"] |= {"gradient": variant.gradient, "retries": int(variant.failures == "flaky")}
    case["design"] = {key: getattr(model, key).tolist() for key in ("start", "lower", "upper")}
    case["design"]["log_scale"] = variant.log_scale
    if variant.tolerance:
        low, high = _oversize(model)
        case["design"]["tolerances"] = {"x1": {"distribution": "uniform", "low": low, "high": high}}
    mean, std = answer.LOAD.args
    return case | {"inputs": {"load": {"distribution": "normal", "mean": mean, "std": std}}}


def _with_level(table):
    if table.get("risk") == "mean-std":
        return table | {"std_weight": answer.STD_WEIGHT}
    return table | ({"level": answer.LEVEL} if table.get("risk") in ("cvar", "quantile") else {})


INTERFACES = {"minimize": by_minimize, "script": by_script, "case": by_case}


def cheap_effort(result):
    return CHEAP_COST * result.cheap["simulations"] if result.cheap else 0


def run(model, budget, cli):
    """The result of the variant's last job, with the `lines` that each job has logged."""
    earlier = {"one": [], "resumed": [(budget, 2)], "extended": [(budget // 2, None)]}
    earlier["reused"] = [(budget // 4, None)]
    lines, beyond_budget = [], 0
    for own, iterations in [*earlier[model.variant.jobs], (budget, None)]:
        result = INTERFACES[model.variant.interface](model, own, iterations, cli)
        if iterations and result.effort:  # as the manual says, the check of such a job is extra
            beyond_budget = math.ceil(result.simulations + cheap_effort(result) - result.effort)
        lines.append(model.logged()[sum(map(len, lines)) :])
    if model.variant.jobs == "reused":  # a run of its own, whose budget leaves out the model's test
        lines, beyond_budget = lines[1:], 1
    result.lines, result.beyond_budget = lines, beyond_budget
    return result
