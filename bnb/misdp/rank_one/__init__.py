"""The nodes of a MISDP with rank-one constraints."""
