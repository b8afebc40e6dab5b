"""The hot path: the live cuts, the side constraints and the incumbent against one node, without an SDP."""
