"""Where the robot is on the site: odometry, corrected against the taught maps.

Start at `positioner.py`. `localizer.py` follows the robot, and `site_search.py` finds it. `upkeep.py` keeps the maps
up to date, and `joining.py` finds where routes meet.
"""
