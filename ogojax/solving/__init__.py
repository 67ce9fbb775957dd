"""Run a method from many starts, in chunks, and judge the points where it ends."""
