"""The navigation message: its values, their bits, F/NAV's pages, and an estimator's status."""
