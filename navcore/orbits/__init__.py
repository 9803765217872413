"""Where a satellite is: the 15-parameter orbit and its fit, forces, frames and tabulated orbits."""
