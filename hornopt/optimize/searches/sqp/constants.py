"""The constants of the SQP search. docs/methods/sqp.md says what they are for."""

from hornopt.core.arrays import ROUNDOFF

# The model.
BOOST = 4.0  # of the next step, after one that met no curvature
LONGEST_GROWTH = 100.0  # of a step over the longest so far
LONGEST_CAUCHY = 1e4  # times the design's size, for the step γ g before it is projected

# The step.
SHORTENINGS = (1.0, 0.25, 0.0625)  # of the model's step beyond the Cauchy point
LEAST_DESCENT = 0.1  # of the Cauchy point's, which the model's step must promise
RESTORATIONS = (1.0, 0.5, 0.1, 0.01, 1e-4, 0.0)  # the share of a violation that a step is to remove

# The line search.
SUFFICIENT_DECREASE = 1e-4
FLATTENED = 0.9  # of the first slope: Wolfe's curvature condition
CONTRACTION_RANGE = (0.1, 0.5)
CONTRACTION_ON_FAILURE = 0.25
MOST_TRIALS = 30
HOPELESS = 1e6  # times the promised fall: after such a rise, a new model beats a shorter step
CONTRADICTIONS = 4  # trials in a row at which the values rise and the slopes say that they fall
PENALTY_MARGIN = 2.0  # times a multiplier

# The strain of a mesh.
STRAIN_GROWTH = 2.0  # of the worst cell's, in one step at most
MOST_HALVINGS = 40
STRAIN_WEIGHT = 1e-3  # of the objective's gain over a step that doubles the strain
REWEIGHING = 4.0  # the least factor by which that weight falls
IDLE_PENALTY = 0.3  # of the penalty, which counts as noise: the search cannot be more exact than it
HOLDING = 0.1  # of the objective's slope: a penalty that pushes harder holds the search back

# Noise.
ROUNDING = 10 * ROUNDOFF  # of a value: its least noise level
REPEATABLE = 1e-10  # of a value or a gradient: two calls that differ by less are the same
NOISE_MARGIN = 3.0  # noise levels: a smaller change of a value may be noise
CLEAR_PAIR = 4.0  # times the noise in ‖y‖², for a pair to count
CLEAR_STEP = 4.0  # times the decrease that noise alone would promise; with less, calls are doubled
NOISE_TRIES = 3  # spacings, for ECNoise
LEAST_DAMPING = 0.2
READINGS_LEFT = 6  # at the doubled number of calls, which the budget must afford
LARGEST_BATCH = 2**22  # entries of the gradients of repeated calls that go out together

# The end.
PATIENCE = 10  # iterations without a gain
CREEP = 1e-6  # of the decrease that the model has promised: less is no gain
LEVEL_PROBE = 0.1  # of the reach, beside a start whose gradient is 0
ENDLESS = 1e30  # reaches from the start: a search that gets so far has no minimum to find
NEW_LOW = 0.5  # of the least gradient so far, which is a gain too
LEAST_GRADIENT = 1e-14  # of the largest so far: it ends the search at once
SMALL_GRADIENT = 1e-6  # of the largest so far: it ends one that has stopped gaining
NEGLIGIBLE_MOVE = 1e-6  # of a variable's size: the least step that can disprove a stationary point
PROBE_GAIN = 4.0  # times the margin for noise, which the slope must promise over that step
INEXACT = 1e-3  # of the largest so far: a gradient that the values contradict is then noise
GRADIENT_BY_NOISE = 10.0  # times sqrt(noise level * largest gradient), which noise explains
INSIDE = 1e-9  # of a constraint's scale: by so much the search aims inside its limit
TOLERANCE = 1e-8  # of its scale, by which an equality may be missed
# Of a violation, by which the last steps aim inside: ever more, since noise may undo a small aim.
OVERSHOOTS = (0.1, 1.0, 5.0)
RESTORING_CALLS = len(OVERSHOOTS) + 1
MORE_RESTORATIONS = 12  # if the budget has room
RETREAT = 0.1  # of the way to the best feasible point, before a step that has failed is tried again
MENDABLE = 1e-3  # of its scale: so small a miss of an equality is left to those last steps
BLOCKED = 1e-3  # of the model's step: if failures allow no more, they are in the way
TESTING_STEP = 1e-4  # of a function's scale: a smaller change does not test its gradient
CONTRADICTED = (3, 2)  # a gradient is wrong after so many steps against it, and times those for it
FAR_BACK = 0.1  # of a reach, from the last iterate to a feasible point
# A search has not converged if its next step predicts a gain above the sum of these shares: of the
# objective's change so far, and of its value.
MATERIAL_GAIN = (0.05, 1e-3)
