"""`ekf`, `batch` and `dynamic`, and the cycle from an epoch to its messages that they share."""
