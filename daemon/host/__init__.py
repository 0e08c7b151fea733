"""What the daemon asks of its computer: systemd, priorities, memory, logs and timing.

Each file stands alone. Start at `priority.py`.
"""
