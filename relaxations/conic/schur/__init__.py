"""A primal-dual interior-point method on the Schur complement, in compiled kernels.

`algorithm` is the entry. It reads the `program`, finds an `ordering` and the `low_rank_terms`, and from a
`starting_point` takes `newton` steps until `termination`. Each step factors the `reduced_system`, whose matrix comes
from `assembly`. Beneath them lie the algebra of the `cones`, then `cholesky`, `dense`, `simd` and `memory`.
"""
