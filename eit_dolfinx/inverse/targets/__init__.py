"""Targets as shapes: proposing them, and choosing their number by the evidence."""
