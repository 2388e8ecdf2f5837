"""The benchmark of ssnal. Start it with `benches/run`."""
