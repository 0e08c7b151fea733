"""A simulated world, vehicle and devices. Only this layer knows the truth."""
