"""What is to be simulated: a scenario's tables, and its outages and faults placed in time."""
