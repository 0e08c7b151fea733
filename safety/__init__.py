"""A proposed command and the faults in, what may be sent out. Pure, with every branch tested.

Start at `gate.py`, then `mission.py`.
"""
