"""A recorded drive in; the mount, the wheels and the response out, each with its uncertainty. Nothing is changed.

Start at `calibrate.py`. docs/calibration.md has the method.
"""
