"""The constants of the regression search. n is the number of free variables.

`scripts/benchmarks/ablation.py` switches each heuristic off through its constant here. The search
for scales, the logarithmic coordinate and the plane that stands for failures name their own.
"""

from hornopt.optimize.run.constants import EVIDENT as EVIDENT
from hornopt.optimize.run.constants import LEAST_SAMPLE as LEAST_SAMPLE
from hornopt.optimize.run.constants import ROUNDING_ULPS as ROUNDING_ULPS
from hornopt.optimize.run.constants import SIGNIFICANCE as SIGNIFICANCE
from hornopt.optimize.run.constants import Derived, Tuned

# Floating point.
ROOT_TINY: Derived[float] = 1e-150  # keeps a divisor that is squared from being 0
HUGE: Derived[float] = 1e50  # units of value; its fourth power does not overflow
LEAST_VARIANCE: Derived[float] = 1e-200
LEAST_SHARE: Derived[float] = 1e-12  # a smaller one is lost in the rounding of a fit
LOG_LIMIT: Derived[float] = 400  # on the logarithm of a variance, for the same reason
EXACT_DIGITS: Derived[float] = 1e-8  # the root of the unit roundoff
JITTERS: Derived[tuple[float, ...]] = tuple(10.0**k for k in range(-14, 1, 2))  # for Cholesky

# Rounds (rounds.py).
FIRST_ROUND: Tuned[int] = 25  # calls, times n + 1
ROUND_SHARE: Tuned[float] = 0.4  # of all calls so far, if that is more
QUIET_STEPS: Tuned[int] = 3  # in a row that promise nothing, before the regression has converged
PLATEAU: Derived[float] = 1e-4  # of the scales: a smooth minimum is flat to rounding over 1e-8

# The answer (record.py).
LEAST_PAIRS: Derived[int] = 20  # of calls, for their rank correlation to be about normal
TAIL_FACTOR: Tuned[float] = 2.0  # on the outliers' part of the mean, which few calls have shown

# What repeated calls tell (record.py).
FIRST_REPEATS: Tuned[int] = 2  # at the start, and as many again if they differ
PAIRS_FOR_KIND: Tuned[int] = 10  # that are called while ties leave the kind of noise in doubt
CALLS_FOR_TIES: Derived[int] = 6  # all differ once in 600 times, if one call in five is an outlier
FEW_VALUES: Tuned[int] = 4  # so few different values may be outcomes that tie by chance
HEAVY_SHARE: Tuned[float] = 0.04  # of the values are outliers under heavy tails
CHECK_ALLOWANCE: Tuned[tuple[int, float, int]] = (1, 0.02, 4)  # 1 + 2% of calls + 4 an outlier

# The opening (opening.py, descent.py, climb.py).
SEEKING_SHARE: Tuned[float] = 0.2  # of the budget, to seek lengths at which f rises above its noise
CEILING: Tuned[float] = 0.1  # units of value above the opening's, for a cost that explodes
EXPLOSION: Tuned[float] = 1e5  # units above that: such a value counts as a failure
EXPLOSION_CHECKS: Derived[int] = 3  # a loss of one call in ten recurs so often once in 1,000 times
NUDGE: Tuned[float] = 1e-2  # of the radius: far enough to change deterministic noise
LINE_POINTS: Derived[int] = 6  # on ECNoise's line
LINE_TRIES: Tuned[int] = 3
LINE_SHRINKAGE: Tuned[float] = 1e-3
AGREEING_PROBES: Derived[int] = 4  # a pair may agree by symmetry, and three by chance
SMOOTH_LINE: Tuned[float] = 1e-4  # noise over range, below which a shorter line gains nothing
PLATEAU_NOISE: Tuned[float] = 0.1  # of the change over the scales: a first guess of the steps
FIRST_NOISE_MARGIN: Derived[float] = 1.2  # five values understate the spread by up to so much
CLIMB_FACTORS: Tuned[tuple[float, ...]] = (4, 4, 4, 4, 4, 10)  # the last goes on
FAINT_OPENING: Tuned[float] = 8.0  # noise levels, within which f changes over all of the scales
FAINT_BUDGET: Tuned[int] = 50  # calls for each variable, without which it is treated as any other
LEVEL_RISE: Tuned[float] = 1.0  # noise levels, within which f counts as level after a joint raise
ARMIJO: Derived[float] = 1e-4  # Nocedal and Wright, 2006
BACKTRACKS: Tuned[int] = 5
BACKTRACK_RANGE: Derived[tuple[float, float]] = (0.1, 0.5)  # Dennis and Schnabel, 1983
STEP_GROWTH: Tuned[float] = 3.0
POWELL_DAMPING: Derived[float] = 0.2  # Powell, 1978

# The polynomial (polynomial/monomials.py, frame.py).
TOP_DEGREE: Tuned[int] = 4
FULL_DEGREE_TERMS: Derived[int] = 230  # a degree has all its terms while they are so few
MOST_PRODUCTS: Derived[int] = 780  # all of them for n = 40
MANY_VARIABLES: Derived[int] = 60  # past this, products that are not known to be strong thin out
MOST_VARIABLES_WITH_POWERS: Derived[int] = 300
FEW_VARIABLES: Tuned[int] = 12  # with more, strong products get a prior of their own
MANY_TERMS: Derived[int] = 400  # past this, fits are fewer and batches larger
MOST_ENTRIES: Derived[float] = 2e7  # of the regression's table
SKETCHED_TERMS: Derived[int] = 300  # past this, leverages come from a random sketch
SKETCHED_POINTS: Derived[int] = 3  # for each term, at least, so that all leverages are small
SKETCH: Derived[int] = 48
NEAREST_POINTS: Tuned[tuple[int, int]] = (2, 10)  # 2 for each term and 10 more always take part
LEAST_NOISE_SHARE: Tuned[float] = 0.02  # of its variance, for a farther point to take part
FARTHEST: Derived[float] = 1e12  # steps, whose powers must not overflow

# The variances (polynomial/variances.py, fit.py). Sizes are in units of the values' first change.
FIRST_TERM: Derived[float] = 20.0  # about (1 / FIRST_SHARE)²
LEAST_NOISE: Derived[float] = 1e-12
HEIGHT_RANGE: Tuned[tuple[float, float]] = (4.5e-5, 0.3)
MOST_RISING: Tuned[float] = 2.7  # noise, over the height or the gradient that it grows with
FIRST_SLOPE_NOISE: Tuned[float] = 0.1
NEXT_DEGREE: Tuned[float] = 2.0  # times as large as one degree is the next expected to be
MISFIT_OFFSET: Tuned[float] = 4.0  # in the logarithm of a variance, as are the next two
GUESS_SPREAD: Tuned[float] = 2.5  # the standard deviation of a guess
CHANGE_RANGE: Tuned[tuple[float, float]] = (-4, 8)  # of a step
FLAT_PRIOR: Derived[float] = 1e4  # times any other variance, for the constant and the slopes
FAR_WEIGHT: Tuned[float] = 0.1  # a point r radii away counts 1 / (1 + 0.1 r²) in the remainder
OUTLIER: Tuned[float] = 3.5  # standard deviations, past which a value's weight falls
LEAST_FREEDOM: Derived[float] = 1e-3
LEAST_SKETCHED_FREEDOM: Derived[float] = 0.05
RECENT_REPEATS: Tuned[int] = 8  # that bound the noise at the iterate
REPEAT_CONFIDENCE: Derived[float] = 0.995  # of that bound
LARGEST_CUT: Derived[float] = 1e-30  # of a variance, where repeats tie
LEAST_REPEATS: Derived[float] = 0.9  # degrees of freedom, to bound a part of the noise
KNOWN_CURVATURE: Tuned[float] = 3.0  # after a change of f, it is known to one part in so many
RESTART_NOISE: Derived[float] = 4.0  # a batch four times as large has a quarter of the variance

# Planning calls and steps (polynomial/planning.py, trust_region.py). Lengths are in radii.
THOMPSON_DRAWS: Tuned[int] = 24
CANDIDATES: Derived[tuple[int, int, int]] = (200, 4, 40)  # 200, and 4 for each of 40 variables
MOVE_LENGTHS: Tuned[tuple[float, float]] = (0.25, 3.0)  # the shortest candidate; the longest move
ACTIVE: Derived[float] = 1e-9  # the distance within which a constraint is active
DISTINCT_POINTS: Derived[int] = 48  # of a batch are chosen one by one
LONGEST_LOGARITHM: Tuned[float] = 1.0  # of a move, in a stretched variable's own coordinate
DAMPINGS: Tuned[tuple[float, ...]] = (0, 1 / 64, 1 / 16, 1 / 4, 1, 4, 16)
LEAST_DAMPING: Derived[float] = 1e-9  # of the largest curvature
METRIC_RATE: Tuned[float] = 0.3
METRIC_POWER: Tuned[float] = 0.4  # of the Hessian; 0.5 would make it round
TURNING_SIZES: Tuned[tuple[int, int]] = (10, 30)  # of n: the metric turns freely, or not at all
BATCH_SHARE: Tuned[float] = 0.5  # of n + 1, and half as many with a gradient
BATCH_GROWTH: Derived[float] = 0.02  # of all calls, if that is more, which keeps the fits few
RADIUS_PACE: Tuned[float] = 0.7
RADIUS_RANGE: Derived[tuple[float, float]] = (1e-14, 1e10)
STEP_CALLS: Derived[int] = 3  # two at the new point, and one at a lower one
NOISE_MATTERS: Tuned[float] = 0.03  # noise over promise, past which a step is called twice
SUSPECT_AFTER: Tuned[int] = 2  # failed steps, the iterate's value may be a low outlier
PROBES: Tuned[int] = 8  # calls about the last two moves, where products are missing
PROBE_SPAN: Tuned[float] = 2.0  # times each of those moves
LOWEST_MARGIN: Derived[float] = 4.0  # noise levels below the model, to try a recorded point

# Failures (polynomial/trust_region.py).
RECENT_POINTS: Derived[int] = 2000  # that may bar a move by having failed
