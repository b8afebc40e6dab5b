"""Node SDPs, certificates, and the back ends behind one conic interface."""
