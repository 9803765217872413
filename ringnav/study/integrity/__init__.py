"""`study integrity`: every kind of fault, over sizes, onsets, victims and seeds."""
