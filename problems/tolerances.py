"""The tolerances with which a box problem's statement is read and checked. None depends on the user's units."""

from fractions import Fraction

# Entries of a correlation matrix that differ by less are one number, typed or computed twice.
SYMMETRY = 1e-9

# A correlation matrix has 1 on its diagonal; a smaller eigenvalue is rounding, and the matrix is singular.
SINGULARITY = 1e-12

# A last sample that is the sum of all others to this share of itself, the rounding of a displayed cell, is their total.
TOTAL = 1e-3

# As SINGULARITY, for the objective's Hessian, scaled to 1 on its diagonal: a flat direction may round to below 0.
CONVEXITY = 1e-10

# A solver's real-valued edge or weight may miss a side constraint by this share of its natural size: the least standard
# deviation on the edge's axis, or the largest weight. The domain's size never counts, as it may be anything.
CONSTRAINT = Fraction(1, 10**9)

# Printing a number moves it by at most this share of itself.
PRINTED_DIGITS = Fraction(1, 2**52)
