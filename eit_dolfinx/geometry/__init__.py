"""Outline and electrodes with their derivatives, in NumPy alone."""
