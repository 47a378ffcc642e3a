"""Schur forms, matrix equations and the normal form. Nothing here knows of Pymanopt."""
