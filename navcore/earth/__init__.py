"""The Earth: its orientation parameters (EOP), their prediction, and its gravity field."""
