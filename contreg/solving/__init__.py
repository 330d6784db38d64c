"""`solve` and what goes round it: reweighting, the choice of a shape, unknown parameters."""
