"""The truth: a scene in; the ground, what stands on it and the vehicle's motion out.

Start at `scene.py`, then `world.py`.
"""
