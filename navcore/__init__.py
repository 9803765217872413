"""What every side shares: time, the 15-parameter orbit, the range model, messages and file formats."""

__version__ = "0.2.0"
