"""The small least-squares problem and its solvers. Everything here works on arrays alone."""
