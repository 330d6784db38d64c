"""``penalty="auto"``: several models of x, averaged by how well each predicts the data."""
