"""The conic interface, its back ends, and the checks of their answers."""
