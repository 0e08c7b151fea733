"""A point cloud and taught routes in; the robot's pose on them, and the junctions between them, out.

Start at `localizer.py`; `relocalization.py` finds the first pose on a route, and `site_search.py` on a whole site.
`joining.py` finds junctions.
"""
