"""Scenarios: their tables, their files, and the simulator that they describe."""
