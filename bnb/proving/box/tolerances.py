"""What steers the search for a proof about boxes. None of it enters a proof, as each step is checked exactly."""

from fractions import Fraction

AIM = Fraction(1, 10**6)  # relative: how far below the solve's bound a proof aims, unless the cost is on a grid
NEAR_ZERO = Fraction(1, 1000)  # of the answer's least term: a smaller bound is no scale for the aim
BOUND_ROUNDING = Fraction(1, 10**12)  # relative: a bound on a grid is printed as a float that may lie above it

LEAST_VIOLATION = 1e-10  # of a requirement's coefficients: less cannot be told from the error of an SDP
LEAST_SLIDING_VIOLATION = 1e-7  # of them too: a shallower row is not worth its substitutes
LEAST_KEPT_VIOLATION = 0.3  # of the point's own: a sliding row that keeps less of it waits for narrower ranges
ROW_ROUNDING = 1e-12  # of a row's terms: a point that misses it by less may do so by rounding
LP_ACCURACY = 1e-10  # of an LP whose entries are near 1: the least that HiGHS accepts
DUAL_SHRINKAGE = 1e-12  # of the multipliers, so that rounding leaves no negative cost on a variable without an end
FAR = 1e7  # natural sizes: the LP cuts a longer range off here
WHOLE = 1e-6  # of a step: an LP's edge that is this near a line lies on it

SHARE_OF_VIOLATION = 1e-2  # what mixing in the source's own member may cost of a row's depth
LEAST_SHARE = 1e-10  # of that member: a smaller one would not make up for the error of an SDP
GREATEST_SHARE = 1e-4  # a greater one would save only a few digits
ROUNDING_PER_SHARE = 1e-3  # how finely atoms are rounded, so that the share makes up for it even on correlated axes
LEAST_RADIUS = 1e-14  # a smaller mean radius is worth less than a tie, and the mean is then met exactly

HELD = 1e-5  # of a spread: an atom that is this near an edge stands at it
PIECE_LOSS = 0.25  # of a sliding row's depth: what it gives up to need fewer substitutes
