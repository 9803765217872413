"""Every satellite's clock, from the half differences of dual one-way ranges."""
