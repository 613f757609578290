"""Difference imaging of a recording on a body that moves, and the breaths in it."""
