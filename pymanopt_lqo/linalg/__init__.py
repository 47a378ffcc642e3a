"""Dense equations and sparse solvers. Nothing here knows of systems or of Pymanopt."""
