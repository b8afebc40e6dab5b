"""The prover of general MISDPs."""
