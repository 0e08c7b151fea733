"""Stored routes, their junctions and their places in; the quickest way between two places, as one route, out.

Start at `site.py` for what a site is, then `rulebook.py` for what may be driven, `graph.py` for the search and
`way.py` for the stitching.
"""
