"""The cells that each scan hit in, tracks of whatever moves out.

Start at `tracker.py`.
"""
