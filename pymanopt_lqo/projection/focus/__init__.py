"""Bands, spectra and horizons, and how to integrate a small model over them."""
