"""The tolerances of the box tree. A *unit* is the scale of a requirement's worst case: see RobustModel.unit."""

# What a cut may prune, in units.
SAFETY = 1e-9  # a cut prunes only what it holds this far below the level: far more than its rounding
SETTLED = 1e-7  # a worst case this far above the level needs no more accuracy to be proved
TIE = 1e-6  # a choice this close above the level may go unproved, and is then dropped
WEIGHT_MARGINS = (2e-8, 2e-7, TIE)  # by which free weights aim above the level, to leave room for a proof

# Objective values, relative to the larger of the value and NATURAL_SHARE of the answer's least term.
EQUAL_COST = 1e-9  # closer values count as equal: a few thousand roundings
EQUAL_SOLVED_COST = 1e-7  # the same where an SDP's solution is part of the value
NATURAL_SHARE = 1e-2  # so that an optimum of 0 has a scale
LEAST_CONTINUOUS_GAP = 1e-7  # the worst case is not known more accurately than this

# Room that is left beyond the margin for rounding, which is in relaxations/margins.py.
EQUALITY = 1e-13  # the slack of a side constraint on real variables, which rounding must not close
PATH_ROUNDING = 1e-13  # of a sliding atom's position, which is a few products away from the data
ROOM_MARGIN = 1e-12  # an atom stops this short of its room's end: more than PATH_ROUNDING, so it cannot cross
WHOLE = 1e-9  # in lattice steps: a computed limit this close to a line admits that line
NEXT_STEP = 1e-6  # in steps of the objective: a cutoff this close below a value admits it
SAME_LINE = 1e-6  # in lattice steps: an edge from another lattice this close to a line is not rounded past it

# Adversaries, as shares of a unit of mass or of a standard deviation.
NEGLIGIBLE_MASS = 1e-12  # lighter atoms are left out of a cut, and charged to it
LIGHT = 1e-6  # an atom that changes no decision: what an SDP leaves in a region that it does not use
SAME_PLACE = 1e-6  # two edges this close hold an atom together; an SDP places atoms no more accurately
LEAST_SLIDE = 1e-6  # the range of θ is within [this, 1 / this]; a pair with less room than this is at rest
SCARCE_TRANSFER = 1e-3  # a partner that can spare less than this share of an atom's mass is a last resort

# Ranges, in spreads or as shares of a range.
HORIZON = 1e4  # the cells of a range cover this many spreads; what lies beyond is one cell, handled as infinite
VAST = 400.0  # a range longer than this many spreads is split at the root of this many, and not in its middle
FURTHEST = 1e30  # an infinite range is not split beyond this many spreads, and is left unresolved
NARROWEST = 1e-10  # a real range is not split below this share of its natural length
LEAST_GAIN = 1e-3  # the share of a real range that is worth propagating
WORTH_REPEATING = 0.1  # a pass is repeated if some range has lost this share
WORTH_ANOTHER_LP = 0.6  # and the LP, if some range has kept less than this share
APART = 1e-300  # stands for "more than 0" between two real-valued edges
SNAP = 2e-11  # real-valued edges this close, in spreads, are made equal: boxes that touch must touch exactly
SHOWN_DIGITS = 12  # of a real-valued edge, counted from its spread

# Rays. These only steer the search for one: what is found is checked exactly.
FALLING = 1e-9  # a smaller speed, or a smaller share of a sum's terms, is what the LP leaves of 0
STEEPEST = 1e12  # times the gentlest slope: steeper ones are cut down to this, which the LP can still handle
HEAD_STARTS = (1e4, 1e2)  # in spreads: how far along a ray its start is tried, for as long as that succeeds

# The node's LP, whose rows and objective are scaled to a range of 1. No bound rests on these: each is recomputed.
LP_FEASIBLE = 1e-9  # a row missed by less is met
LP_OPTIMAL = 1e-10  # a reduced cost above minus this is not negative
LP_PIVOT = 1e-9  # smaller entries are noise
LP_PULL = 1e-8  # towards the reference point, which breaks ties between optimal columns
