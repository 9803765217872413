"""The clocks: dual links, and the filter of every clock's phase and frequency."""
