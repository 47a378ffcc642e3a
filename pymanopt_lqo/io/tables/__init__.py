"""Tables of numbers as people save them, and the spectra in them."""
