"""A primal-dual interior-point method on the Schur complement, in compiled kernels."""
