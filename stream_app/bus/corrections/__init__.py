"""The ways back from a mistake.

`commands` writes a correction to the journal. `rules` says what it, or history for a fleet that has
moved on, leaves waiting. `successor` then makes the fleet's state anew while the old engine goes on
serving, and the owner journals the point at which the new state takes over.
"""
