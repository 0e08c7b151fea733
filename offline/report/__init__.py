"""A recording, a simulation's folder or a span of the journal in, pictures and one HTML page out.

Start at `page.py` for a run, and at `night_page.py` for a span of time.
"""
