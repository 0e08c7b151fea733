"""Scans in, proposed commands out, with no clock: the daemon, the dry run and the simulator all run these.

Start at `sensing.py`, then `pilot.py`. `lockstep.py` joins them.
"""
