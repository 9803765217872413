"""The same work as ours, done by other software."""
