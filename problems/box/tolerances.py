"""The tolerances with which a box problem's statement is read and checked. None depends on the user's units."""

from fractions import Fraction

# Entries of a correlation matrix that differ by less are one number, typed or computed twice.
SYMMETRY = 1e-9

# A correlation matrix has 1 on its diagonal; a smaller eigenvalue is rounding, and the matrix is singular.
SINGULARITY = 1e-12

# As SINGULARITY, for the objective's Hessian, scaled to 1 on its diagonal: a flat direction may round to below 0.
CONVEXITY = 1e-10

# A solver's real-valued edge or weight may miss a side constraint by this share of its natural size: the least standard
# deviation on the edge's axis, or the largest weight. The domain's size never counts, as it may be anything.
CONSTRAINT_VIOLATION = Fraction(1, 10**9)

# Printing a number moves it by at most this share of itself.
PRINTED_DIGITS = Fraction(1, 2**52)

# The objective of an answer: see resolution.py.
CONTINUOUS_GAP = 1e-4  # the default gap with real-valued edges
NOISY_GAP = 1e-7  # the gap that is shown for a distance of one noise, where the objective is near 0
NEAR_ZERO = 1e-3  # of the answer's least term: a smaller objective is no scale for a gap that is closed
LEAST_LENGTH = 1e-11  # of a spread or a weight: the search does not tell closer real values apart
LEAST_PROBABILITY = 1e-12  # cuts leave lighter atoms out, so a smaller probability cannot be told from 0
SEARCH_ROUNDING = 1e-13  # of the numbers that are added: a bound has taken its margin for rounding several times
CLOSED_GAP = 1e-5  # of the answer's terms: a proof may need weights that exceed a level by 1e-6, and they cost more
CLOSED_NOISE = 20.0  # times the answer's noise: other choices of the same value may have more
