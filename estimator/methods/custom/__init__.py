"""A user's own method: a class with `update` and `predict`, made into an estimator."""
