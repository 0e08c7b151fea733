"""Returns and the taught track in; the ground's height, and where it can be driven, out.

Start at `ground_map.py`, then `survey.py`. `hazards.py` is what the planner gets.
"""
