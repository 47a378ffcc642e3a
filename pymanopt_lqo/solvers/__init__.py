"""Products and shifted solves with a large pencil. Nothing here knows of norms or Pymanopt."""
