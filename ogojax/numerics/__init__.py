"""Arrays, the HiGHS adapter, the QP solver, threads and clocks. Nothing here knows of networks."""
