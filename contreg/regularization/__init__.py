"""The small matrix problem: its GSVD, its filters, the rules for μ, and bounds."""
