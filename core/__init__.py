"""Geometry, routes, obstacles and the messages that pass between stages."""
