"""The affine model, its projections, the focus and the surrogates. Start at ``model.py``."""
