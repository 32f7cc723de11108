"""`method="auto"`: no options to tune. docs/auto.md describes it."""

from hornopt.optimize.automatic.descent import AveragedDescent
from hornopt.optimize.automatic.surface import MAX_VARIABLES, SurfaceSearch
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.method import Method
from hornopt.optimize.options import Options


def make_auto(f: Evaluator, options: Options) -> Method:
    if f.has_gradient or not 0 < f.region.lower.size <= MAX_VARIABLES:
        return AveragedDescent(f, options)
    return SurfaceSearch(f, options)
