"""The verbs that users call: reconstruct, track, simulate, inspect, and their helpers."""
