"""Schur forms, Sylvester and Lyapunov equations, and the normal form."""
