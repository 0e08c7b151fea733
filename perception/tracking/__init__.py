"""The cells that each scan hit in, tracks of whatever moves out.

Start at `tracker.py`. `evidence.py` finds the cells that show motion, `matching.py` measures how far a group of them
has gone, and `motion_filter.py` turns that into a velocity.
"""
