"""From a model to a small model with an error estimate. Nothing here knows of LQOSystem."""
