"""From the estimators' reports to the record."""
