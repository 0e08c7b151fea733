"""Stored routes, their junctions and their places in; the quickest way between two places, as one route, out.

Start at `site.py` for what a site is, then `graph.py` for the search and `way.py` for the stitching.
"""
