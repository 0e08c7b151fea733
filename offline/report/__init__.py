"""A recording or a simulation's folder in, pictures and one HTML page out.

Start at `page.py`.
"""
