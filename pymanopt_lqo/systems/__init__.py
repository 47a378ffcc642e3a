"""Systems, their checks, norms and simulation. Nothing here knows of Pymanopt."""
