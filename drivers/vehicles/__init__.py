"""Speed and yaw rate in, a vehicle's own protocol out; and its reports back.

Start at `registry.py`. The contract is `drivers/vehicle.py`.
"""
