"""The Earth: how it is turned, how that is predicted, and its gravity."""
