"""Studies over many fits or runs: the paper's tables and figures, and sweeps over a grid of scenarios."""
