"""The mathematics: plain functions over arrays, with no state and no I/O."""
