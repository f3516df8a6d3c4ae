"""The criterion `local` by simulation: the assets earn the short rate, and the real-world filter runs on each path."""
