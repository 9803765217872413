"""Truth orbits, link scheduling, measurement errors, and the process that publishes ranges."""
