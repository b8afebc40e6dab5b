"""By how much two objective values may differ and still be the same answer."""

# Shares of the value.
OURS = 2e-5  # our points are feasible to about 1e-6, and a badly conditioned problem magnifies that
SCIP_SDP = 1e-4  # its own tolerances are 1e-5

# A share of 0 allows nothing. So a value below this share of the `objective_unit` counts as that large.
NEAR_ZERO = 1e-2

# The least unit against SCIP-SDP, whose tolerances are absolute: near 0 it allows 1e-5.
SCIP_SDP_UNIT = 10.0
