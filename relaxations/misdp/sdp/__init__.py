"""A node's SDP: its reduction, its retries, and the checks of each answer."""
