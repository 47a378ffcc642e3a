"""One file per method of reducing a small stable system. ``catalogue`` lists them."""
