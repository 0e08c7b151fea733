"""The real daemon against the emulated robot, by the wall clock. Run these on an idle machine.

`loop.py` times the 30 Hz loop, `braking.py` injects faults, and `soak.py` watches the memory.
"""
