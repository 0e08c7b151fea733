"""The operator's page: the status, the site and the journal out over HTTP, and commands in. It has a thread to itself.

Start at `console.py`. `static/` is the browser's side, which starts at `main.js`.
"""
