"""The tolerances of general MISDPs. Each is a share of something in the data, so none has a unit.

A variable's *size* is the magnitude that equilibration expects of it. Those that decide whether a point is feasible
stand in problems/misdp/feasibility.py, and the margin for rounding in relaxations/margins.py.
"""

from boxdro.relaxations.margins import DATA_DIGITS

# Proofs
LAST_DIGITS = 1e-15  # of a number: the few last bits by which two that were meant to be equal may differ
RESIDUAL = DATA_DIGITS  # of its terms: a reduced cost this small counts as 0. It is the one assumption of a bound
RAY = 1e-9  # of its terms at the variables' sizes: what a row may be missed by as a ray lowers the cost by one term
RAY_REACH = 1e4  # times that far: a variable that moves further earns no more slack for rounding
DESCENT = 1e-6  # of its terms: how fast the cost must fall along such a ray
LEAST_RADIUS = 1e8  # times the variables' sizes: a leaf without a point up to here counts as empty, with a remark
PARALLEL_BITS = 10  # rows whose ratios differ only in so many last bits are multiples of each other
CANCELLED = 1e-13  # of its terms: a coefficient this small after a substitution is rounding, and becomes 0
LEAST_SHARE = 0.2  # of its terms: a substitution that leaves less of a coefficient, yet not nothing, is not made
LEAST_MERGED_SHARE = 0.02  # the same where a node merges variables, which is done once and not in rounds
REDUNDANT = 1e-9  # of its terms: a linear row that cancels this far in a substitution is dropped, which only relaxes

# Optimality
GAP = 1e-6  # of the incumbent's value: a node that cannot gain more is pruned
LEAF_GAP = 1e-5  # the same for a node that cannot be split, once every way to solve it better has been tried
ZERO = 1e-9  # of the objective's terms: a gap this small is closed, since no relative gap can be reached at 0
LEAF_CLOSE = 9e-7  # of its value: a leaf whose bound is this near is not solved again
NODE_CLOSE = 1e-4  # the same for a node that will be split
PRUNING_CLOSE = 2e-7  # and for one whose point is past the cutoff, so that a better bound would prune it
CANCELLING = 1e-4  # of its terms: a smaller objective has lost too many digits, and is summed exactly
STEEP = 1e2  # times the largest cost: under smaller multipliers, a miss that passes the check saves next to nothing
LEAF_ACCURACY = 1e-9  # what the back end is asked for, on equilibrated data
NODE_ACCURACY = 1e-6
DEEPEST = 1e-5  # on the same data: the furthest inside its cones that a point is sought
LEAST_STEP = 1e-7  # of the largest cost: a finer grid of objective values is lost in rounding

# Integer variables
LARGEST_DENOMINATOR = 10**6  # of the ratio of two coefficients that have a common divisor
CLEARLY_NEGATIVE = 1e-4  # a minor of a matrix with unit diagonal is below minus this by no rounding of the data

# Ranges
PINNED = 1e-12  # of its ends: a real range this short is a single value
LEAST_GAIN = 0.05  # of a real range: propagation leaves smaller gains
FAR = 1e4  # of a variable's size: a bound beyond this only stands for infinity, and no reduction goes there
LARGEST_BIG_M = 1e5  # of a row's terms: the margin of a larger one would show in the gap
WIDE = 1e2  # of a variable's size: a range that reaches further cannot absorb a dual residual

# Repairing a dual solution, and polishing a point
VANISHED = 1e-5  # of its former value: a multiplier that a repair shrinks this far belongs at 0
IMPURE = 1e-3  # of the largest multiplier: a larger one is never tried at 0
LEAST_JUMP = 10.0  # the ratio of two neighbouring multipliers, from which the smaller may be what is left of a 0
NEARLY_REPAIRED = 1e-9  # of its terms: a residual this small shows that the face was the right one
DAMPING = 1e-3  # of the relative residual, which is also the curvature at a double root: the ridge of a step
RIDGE = 1e-14  # of the diagonal, added to normal equations that may be singular
NOISE = 1e-8  # of its size: what an interior-point method leaves of a variable that is 0
SNAPS = (0.0, 1e-10, 1e-8, 1e-6, 1e-4)  # of its size: distances from 0 within which a variable is tried at 0

# Rescaling after an answer that fails its check
SHRINKS = (1e-4, 1e-4, 1e-6, 1e-8, 1e-8, 1e-8)  # the most by which each rescaling in turn shrinks a size
GROW = 1e5  # and by which one grows it after a false ray

# Cuts
DEEP = 2e-2  # of the variables' sizes: a cut is worth an LP solve if it moves the point this far
THOROUGH = 1e-3  # the same in the further rounds of an LP that has to catch up
SHALLOW = 1e-5  # the same where the point is whole, and so has to be cut off or solved for
LEAST_SIDE = 1e-2  # of its terms: a side counts as at least this large when a cone is scaled for its tangents
VIOLATED_CLAUSE = 1e-2  # a clause, whose coefficients are 1, enters a relaxation if it is missed by this
LOOSE_CLAUSE = 5e-2  # a clause with this much room leaves the SDP
NEGLIGIBLE = 1e-9  # of a cut's largest term: HiGHS is not told of smaller ones, though the proof counts them
LEAST_FRACTION = 1e-4  # rounding a cut with a smaller fractional part would magnify its errors
PIVOT = 1e-2  # of a row's largest term in a real variable: no smaller one is solved for
