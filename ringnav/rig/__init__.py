"""Replay, and the verdict on a device in the loop."""
