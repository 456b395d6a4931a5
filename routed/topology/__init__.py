"""Network descriptions, and the judges of routes that the simulator and the lab share."""
