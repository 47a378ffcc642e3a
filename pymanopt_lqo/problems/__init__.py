"""The H2 error as a cost on each manifold."""
