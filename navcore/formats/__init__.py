"""Readers and writers. Units and time scales are converted here, and nowhere else."""
