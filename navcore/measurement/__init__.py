"""Ranges: what they mean, and how they reach an estimator."""
