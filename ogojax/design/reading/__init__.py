"""Read a problem file and its table of data, and check them whole before anything is solved."""
