"""Norms, and the responses to harmonic, random and transient inputs."""
