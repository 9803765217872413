"""Where a satellite is: the 15-parameter orbit and its fit, forces, and tabulated orbits and clocks."""
