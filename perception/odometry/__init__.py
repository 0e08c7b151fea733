"""Scans in, the robot's motion out: each scan is registered to those before it.

Start at `motion.py`.
"""
