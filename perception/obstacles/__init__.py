"""Localized scans in, the obstacle map out.

Start at `detector.py`.
"""
