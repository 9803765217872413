"""Collects, cross-checks, stores and serves the navigation messages."""
