"""The tolerances of the interior-point method. Each is a share of a size that comes from the data."""

# Linear algebra
RANK_ONE = 1e-13  # of each entry: a few roundings of a product that was written in full precision
LEAST_PIVOT = 1e-15  # of the diagonal entry: what is smaller than this after elimination is rounding error
LOST_PIVOT = 1e6  # times the least pivot: what replaces it, so that the errors in its row do not spread
EMPTY_PIVOT = 1e-20  # stands for the pivot of an empty row or column, whose direction is then a ray or zero
REFINED = 1e-3  # of the dual residual: an error below this in a direction does not slow the residual's fall

# Exponential and power cones
OFF_CENTRE = 1e-4  # of μ: a smaller product of the deviations from the central path is mostly rounding error
DIFFERENCE_STEP = 1e-2  # of the distance to the boundary: its square is the error of a central difference

# Step lengths
PREDICTOR_PRECISION = 0.3  # the predictor's length only chooses how much to centre
CORRECTOR_PRECISION = 0.1
SHORTEST_STEP = 1e-4  # a shorter one makes no progress

# Termination
RAY = 1e-9  # of the objective along a ray: the residual at which it is reported
NEARLY = 1e3  # times the tolerance or RAY: a solve that stalls this close still gets the status; the caller checks it
HARMLESS = 0.1  # of the tolerance: a dual residual that a direction may leave

# Warm starts
WARM_ERROR = 2e-2  # of the iterate that is kept: near the optimum, but not yet at the boundary
WARM_SHIFT = 1e-9  # of the cold start: the least that moves a given point into the cones
