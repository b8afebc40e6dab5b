"""The hot path: the active cuts, the side constraints and the incumbent against one node, without an SDP.

- `propagation` narrows the ranges by one constraint at a time, with `volumes` for the products of widths.
- `node_lp` takes all constraints together. Its columns are `cells`, its rows `lp_rows`, and its solver `simplex`.
- `recession` gives a bound where that LP has none.

See "The tree" in docs/mathematics.md.
"""
