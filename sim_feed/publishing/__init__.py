"""The feed process, and its sources other than the simulator."""
