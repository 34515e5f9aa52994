"""Typed messages, their validation and their wire formats. No I/O."""
