"""The node domain of general MISDPs."""
