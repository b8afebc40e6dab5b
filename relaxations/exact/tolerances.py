"""The tolerances of the verifier. None enters a proof: they bound the stated floats, or steer a search for a proof."""

# Stated numbers, against what is proved.
STATED_OBJECTIVE = 1e-12  # relative: the rounding of an exact value to a float, and of the edges that it came from
STATED_WORST_CASE = 1e-6  # of Σ|coefficients|: a certificate is lowered by less than this, to pay for its rounding
STATED_GAP = 1e-6  # relative: a gap is computed from two stated numbers, and may be given in fewer digits
STATED_DELTA = 1e-15  # relative: a result records δ as a float, and each line away from the first adds that error

# Stated atoms are a solver's floats, with the lightest left out.
ATOM_MASS = 1e-5  # by which a total or a confidence set may be missed
ATOM_MOMENT = 3e-4  # in standard deviations for the mean, and relative for the second moment
ATOM_VALUE = 2e-4  # of Σ|coefficients|: twice the width of a bracket that is still reported

# A result whose certificate holds no member was written before SDPs were scaled to the mass.
EARLIER_MASS = 1e-6  # the error of each of its masses, however small
EARLIER_WIDE = 1e3  # spreads: on a wider domain its worst case is only a lower bound, which its atoms may not attain

# A result whose settings have no `abs_gap` was written before gaps were measured by the answer's own terms.
EARLIER_GAP = 1e-6  # of the factors of its weights and probabilities: the accuracy of its SDPs

# Searches, whose findings are then checked exactly.
WORTH_TRYING = 1e-9  # relative: a minorant that floats put further below zero is not tried on a cell that can be split
TIGHT = 1e-7  # of a bound: a confidence set that is this close to it is put exactly on it
LP_ACCURACY = 1e-10  # of an LP whose entries are near 1: the least that HiGHS accepts
NO_MASS = 1e-15  # what rounding leaves of a mass of 0
NUDGES = (1e-3, 1e-6, 1e-9)  # of a standard deviation: how far beside an edge atoms are tried, in turn
