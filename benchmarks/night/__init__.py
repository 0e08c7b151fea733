"""A night's patrol with nobody on site, through the real executive in simulated time."""
