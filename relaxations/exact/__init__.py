"""The exact verifier. It imports no solver and none of the engine's geometry."""
