"""State estimation, speed scheduling and model-predictive control."""
