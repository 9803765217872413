"""The process that runs an estimator: its sockets and its checkpoint."""
