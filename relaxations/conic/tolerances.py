"""The tolerances of the conic layer."""

ACCURACY = 1e-8  # that a solve aims for unless told otherwise, relative to the data and the objective
RAY = 1e-7  # a ray's residual, as a share of the objective's fall along it
ROUNDING = 1e-13  # of the sum of the terms' sizes: what rounding can do to a long sum of products
PIVOT = 1e-4  # of a column's largest entry: dividing by less would cost the dual form too many digits
COMPLETION = 1e-12  # of a matrix's largest entry: added to its diagonal, it keeps a singular clique safe to divide by
