"""The tolerances of the worst case of given boxes. None of them can make a certificate pass: that check is exact.

Lengths are in a Whitening's units, about a standard deviation. Values are in a MomentProblem's `value_unit`: what the
adversary can gain in the one region that is best for it, which shrinks with 1 − b. Masses are scaled by their squared
distance from the mean.
"""

# One SDP.
SOLVED = 1e-9  # asked of the back end
SOLVED_INTERIOR = 1e-10  # the same for the interior, on which every repair rests
LINE_SOLVED = 1e-10  # the gap at which the LP on one axis ends
DEPENDENT = 1e-14  # of its first value: a pivot of the LP's normal equations that has shrunk to this is rounding
ACCURACY = 1e-7  # a bracket this narrow is not solved again
REPORTED = 1e-4  # of Σ|coefficients|: a wider bracket gives no worst case to report
LEAST_GAIN = 1e-12  # of Σ|coefficients|: smaller gains are posed as if they were this large, and rounding hides them
SCALE_PER_GAIN = 10.0  # tolerances scale with this multiple of the adversary's gain, so they shrink once 1 − b < 0.1
LEAST_UNIT = 1e-5  # of Σ|coefficients|: a tolerance of 1e-9 units still has to stand clear of rounding
NEAR_SIDE = 3.0  # times a region's distance: the sides that are further away are left out of a first SDP
FAR_SIDE = 1e7  # the same for a second one; the mass that could reach further is lost in rounding
MAX_BUDGET = 1e7  # a second moment beyond this, on a domain of size 1, changes the worst case by less than ACCURACY
FURTHEST = 1e100  # what lies beyond is treated as lying here, so that its square is a float

# The dual. Its quadratic gets a little more curvature, so that its minimum on an unbounded region is well defined.
REGULARISATION = 3e-10  # as a share of the second moment's price; about the error that SOLVED leaves in an eigenvalue
CURVATURE = 1e-13  # of its largest entry: more than the rounding of the matrix, so that it is left in exact numbers

# Atoms.
NOISE = 1e-9  # a region whose mass and first moment are below this holds no atom
ON_A_FACE = 1e-8  # mass times distance: an interior-point method leaves an atom this far from the face that holds it
NEAR_A_FACE = 1e-3  # however light it is, an atom is not moved further than this
MAX_VIOLATION = 2e-8  # a constraint that leaves no room cannot be repaired by mixing; it may be violated by this much,
VIOLATION_PENALTY = 10.0  # and the adversary is charged this multiple of the violation
LAST_DIGITS = 1e-15  # of its position: no float puts an atom nearer to where the mean needs it
ROOM = 1e-6  # of a constraint's own size: less room than this is none
SAME_PLACE = 1e-9  # an atom from another lattice may have been moved this far by the change of units
SHOWN = 1e-9  # lighter atoms are not reported
AT_AN_EDGE = 1e-12  # relative: an atom this close to an edge is reported at it, with the side that it is on

# The set itself.
EMPTY = 1e-10  # a dual that proves 0 > this shows that there is no distribution
# A set without room pins its atoms to edges and leaves regions empty, which a solver finds only roughly. Each attempt
# at an exact member puts atoms on the edges within a distance, and drops those up to a mass.
MEMBER_ROUNDINGS = ((0.0, 1e-13), (0.0, 0.0), (0.0, 1e-9), (1e-6, 1e-9), (1e-6, 1e-6), (1e-3, 1e-6), (1e-3, 1e-3))
HORIZON = 1e6  # in the search for a face, sides that are further away count as infinite
MARKED = 1e-3  # in that search's solution, whose marks are 0 or 1, greater ones are 1
SAME_SLOPE = 1e-6  # there, an upward and a downward slope this close cancel

# Certificates.
LOWERINGS = (1e-10, 5e-7)  # of a bracket's scale: by this much a quadratic is lowered to pay for its rounding
TIE = 1e-6  # of Σ|coefficients|: a worst case this close to its level is tried with simple fractions
TIE_ACCURACIES = (1e-2, 1e-3, 1e-4, 1e-6)  # within which they are sought; a degenerate dual is known only roughly

# Free weights, in units of the size that they must have.
WEIGHTS_SOLVED = 1e-7  # the residuals with which a solution of their SDP is accepted
EXPENSIVE = 100.0  # times the cheapest weight's cost: beside a greater cost, the solver loses digits that the gap needs
AT_AN_END = 1e-4  # an expensive weight this near an end is tried there; under a square, a solver finds half the digits
RESCALE_ABOVE = 1e3  # in an SDP that is posed for weights of 1, larger ones have too few digits
FLAT = 1e-14  # of the cost's largest coefficient: a smaller eigenvalue of its Hessian is 0
TIDY = ((1e-9, 10), (1e-7, 5))  # how close to a bound a weight is put on it, with the digits that it is rounded to
TIDY_MOVE = 1e-7  # the most that rounding may move a weight
TIDY_RESIDUAL = 1e-14  # an active constraint that is missed by less is left alone
TIDY_RANK = 1e-12  # relative: active constraints that are this nearly dependent count as one

# The lipschitz model.
LEAST_SHARE = 0.05  # of the second moment: if rounding to the lattice leaves less, atoms are kept on the lattice
SEED_MASS = 1e-6  # lighter atoms suggest no lattice points
LEAST_USAGE_ROOM = 1e-12  # a second moment that is used up is taken to have this much room, to stay finite
