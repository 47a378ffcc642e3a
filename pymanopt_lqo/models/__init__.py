"""Large models: first-order systems and structures. Start at ``model.py``."""
