"""One reader for each format of matrices. ``detection`` chooses among them."""
