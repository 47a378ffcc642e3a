"""What can be found out about matrices that one process holds whole."""
