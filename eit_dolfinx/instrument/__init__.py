"""The measuring device: its channels, their noise, their faults and their gains."""
