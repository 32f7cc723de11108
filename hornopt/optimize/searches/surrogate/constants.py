"""The constants of the surrogate search. All were chosen by trial, unless said otherwise.

Those that only risks and probabilities need are named in `hornopt.robust.search`.

Designs are measured in first reaches from the start, and random inputs as standard normals.
"""

# The Gaussian processes (process.py). Variances are shares of the kernel's amplitude.
MOST_POINTS = (300, 6)  # in a fit: 300, or 6 for each of its dimensions
MOST_LEARNING_POINTS = (160, 4)  # likewise, of those from which its lengths are learnt
MANY_DIMENSIONS = 20
SLOW_POINTS = 300  # with more, a step of learning takes far longer than a poll of all ranks
DESIGN_LENGTH = 4.0  # radii, as a first guess
INPUT_LENGTH = 12.0
LENGTH_SPREAD = 1.5  # of the logarithm of a length, about that guess
LENGTH_RANGE = (0.02, 1e3)  # times that guess
TREND_RANGE = (1e-3, 1e4)
NOISE_RANGE = (1e-11, 1e2)  # the least keeps the Cholesky factor accurate
FIRST_NOISE = 1e-4
REMAINDER_RANGE = (1e-16, 1e-1)
FIRST_REMAINDER = 1e-8
REMAINDER_POWER = 6  # of the distance in radii
LEARNING_STEPS = (25, 6)  # of L-BFGS-B: from the guess, and from the last fit
EARLY_FITS, FRESH_EVERY = 10, 6  # every second of those starts afresh too, and then every sixth
NOISE_ROUNDS = 3  # of fitting, to bring a process to the noise level that a user has stated
LARGEST_LOGARITHM = 30.0  # of a forecast, over that of the usual value
NOT_RANDOM = 3e-3  # of an output's slope, below which that by the inputs is the fit's error
FARTHEST = 1e3  # radii, at which a design has lost its weight

# The trust region (search.py, local_model.py, goals.py).
FIRST_RADIUS = 1.0
RADIUS_RANGE = (1e-7, 1e8)
LEAST_RANDOM_RADIUS = 0.05  # with random inputs, whose samples would hide the slopes within less
LEAST_ROUGH_RADIUS = 0.2
GROWTH, SHRINKAGE, REJECTION = 1.7, 0.7, 0.5
GOOD_RATIO, POOR_RATIO = 0.4, 0.1  # of the gain that was promised
AT_BORDER, SHORT_STEP = 0.95, 0.3  # of the radius
AT_BOUND = 1e-9
CLEAR_LOSS = 0.1  # of the objective's change over the step, for a trial to be rejected
CLEAR_CHANGE = 5.0  # noise levels, by which the Lagrangian must vary for the region to shrink
WILD = 20.0  # times the usual deviation of an output nearby: no one fit can span so much
WILD_SHRINKAGE, MOST_OPENINGS = 0.3, 5
SCALE_MOVES = 8  # that tell how much each goal changes over the region
KEPT_MOVES = 16  # at which the goals are remembered
LEAST_UNIT = 1e-6  # of a goal's value
LONGEST_RETREAT = 5.0  # from inputs that fail; if it took more, the design is not their cause
PENALTY = 30.0  # on violations, where all goals are in units of their change over the region
PENALTY_FACTOR = 2.0  # times its multiplier, on a violation in the merit of a trial

# The end (search.py).
SETTLED = 1e-3  # a shift of the answer that no longer matters beside random inputs
SETTLED_EXACTLY = 1e-6  # and without any
QUIET_STEP = 10  # times as long may a step be: it changes the objective to second order only
QUIET_ITERATIONS = 3
FINAL_STEP = 0.5  # of the radius
FINAL_ACCURACY = 8  # times as many samples of the fit decide that step
FINAL_GROWTH = 4.0  # of that step, if it leaves a constraint broken
CAUTION = 1.5  # standard deviations of a constraint, by which the answer keeps within it
LEAST_MARGIN = 1e-7  # and at least so far
CLEAR_EXCESS, EXCESS_TOLERANCE = 3.0, 2e-3  # likewise, by which it must be outside to be called so

# Where to simulate (local_model.py).
FIRST_POINTS = (2, 1)  # 2 for each dimension, and 1 more
SPARE_POINTS = 2  # beyond the dimension, which must work for a first fit
LEAST_BATCH = 4
BATCH_PER_DIMENSION = 0.5
BATCH_GROWTH = 0.06  # of the simulations so far
LEAST_ROUNDS = 8  # that the budget must afford, however many simulations could be under way
MOST_DISTINCT = 24  # points of a batch without random inputs; a larger one repeats them
TARGETS = 240  # at which the variance is to fall, for all goals together
MOST_IN_DOUBT = 24  # goals that share those, and whose outputs go on learning their lengths
AT_LIMIT = 1e-3  # of a constraint's change over the region, within which it is active
ROUNDING = 1e-10  # of a posterior covariance
CENTRAL = 4  # one in so many is at the trial itself
BLUR = 2.0  # standard deviations of the fit, within which a sample may be near a limit

# Rehearsals on real samples (search.py).
REHEARSAL_SHARE = 0.3  # of the budget at least, if the fit is rough; or all once that is full
LARGEST_REHEARSAL = 65_536  # simulations, however large the budget is
REHEARSALS = 6  # share what is left of it
CONFIRMING_SHARE = 0.12  # of the budget, for the one that follows a smooth fit
CONFIRMING_SAMPLES = 256  # but no more than so many, unless the limits need them
LEAST_PER_LIMIT = 16  # samples of a rehearsal
BETWEEN_REHEARSALS = 2  # iterations
USUAL_BUDGET = 2000  # by which they are sized if there is none
SWEEP_DUE, SWEEP_SHARE = 0.35, 0.2  # of the budget: when to try the extremes, and on how much
SURPRISE, MOST_SURPRISES = 5.0, 8  # standard deviations, past which so many join the fit

# Earlier simulations (search.py).
MOST_AT_A_DESIGN = 4  # for each dimension, that join the fit
NEAR = 2.0  # within which they must span the designs, to replace the opening
REUSED_RADIUS = 0.5
AS_FAR = 0.98  # of an input's extreme: it need not be tried again

# A cheap model (process.py, search.py).
PRIOR_GAIN = 1.5  # by this factor it must lower an output's error, to be its prior
CHEAP_SHARE = 0.4  # of a batch's true simulations is what its cheap ones cost
CHEAP_RATIOS = (2, 12)  # but they are at least and at most so many times as many
TRUE_SHARE = 0.5  # of the usual batch, while there is a cheap model
PRIOR_TRIAL = 4  # true simulations for each dimension, after which it must have proved of use
