"""Keeps a study and its sensitivities in checkpoints. Prints how many simulations were new."""

from bar import bar
from scipy import stats

from hornopt.robust import Mean, RobustProblem

calls = []


def counted(x, inputs):
    calls.append(x)
    return bar(x, inputs)


inputs = {"wind": stats.norm(600, 60), "snow": stats.norm(400, 50), "strength": 1.0}
with RobustProblem(counted, [3, 3], inputs=inputs, minimize="stress", risk=Mean()) as problem:
    problem.estimate([3, 3], samples=32, checkpoint="estimate.npz")
    problem.sensitivities([3, 3], budget=40, checkpoint="sensitivities.npz")
print(len(calls))
