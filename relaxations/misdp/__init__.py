"""The node SDPs of general MISDPs, and their presolve."""
