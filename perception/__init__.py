"""Scans in; a taught route, or poses and obstacle maps, out.

The files here are what the folders share: point clouds, surfels and registration. Start at `cloud.py`, then read
`mapping/`, `localization/`, `ground/`, `obstacles/` and `tracking/` in that order.
"""
