"""Fault hypotheses, their tests, and the SISA and health that follow."""
