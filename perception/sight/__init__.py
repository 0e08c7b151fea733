"""Could the LiDAR see there?

`coverage.py` says what a mount and its beams can see at best. `window.py` finds the beams that have stopped working,
and `blind_places.py` where a person could then stand unseen.
"""
