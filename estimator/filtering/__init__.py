"""A Kalman filter's parts, whatever its orbit model: algebra, biases, screening and integrity."""
