"""A recording in; a dry run, a calibration or a report out. Nothing here opens a device.

Start at `dry_run.py`.
"""
