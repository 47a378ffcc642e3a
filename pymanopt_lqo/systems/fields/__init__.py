"""Stresses at many points under random inputs, and the fatigue that they cause."""
