"""Frames and recordings of voltages, their patterns, and the files that hold them."""
