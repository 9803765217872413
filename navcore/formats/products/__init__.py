"""The precise products of the IGS and the IERS."""
