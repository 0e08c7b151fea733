"""Returns and the taught track in; the ground's height, and where it can be driven, out.

Start at `terrain.py`.
"""
