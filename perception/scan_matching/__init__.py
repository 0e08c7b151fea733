"""Fitting a scan to a map of surfels: the pose, its covariance, and the evidence for and against it.

Start at `registration.py`.
"""
