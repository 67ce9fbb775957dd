"""The benchmark of discrete inputs, least changes, ensembles and trade-offs."""
