"""Second-order estimates of what moving an integer variable costs a node's relaxation. They only guide branching.

At a point x on the central path with the parameter μ, let H be the Hessian of the cones' logarithmic barrier. Moving
x_j by δ, while the other variables follow as best they can, costs about δ²·μ / (2·(H⁻¹)_jj). A node's solution has
μ = 0, where that is infinite for any move that leaves a face. So each slack s with the multiplier z is first moved back
into its cone, to s + (z/μ + 1/size)⁻¹. That is about μ/z where the constraint holds tight, as on the central path, and
leaves a constraint without a multiplier far away.

`hessians.py` has each kind of cone's part of H, and `estimate.py` puts them together.
"""
