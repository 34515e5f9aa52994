"""Measurements. Each is a module to run from the checkout: python -m benchmarks.speed."""
