"""The onboard side: three estimators behind one interface, and the process that runs one."""
