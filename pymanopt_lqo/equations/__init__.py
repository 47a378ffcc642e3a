"""Linear algebra: shifted solves and matrix equations. Nothing here knows of Pymanopt."""
