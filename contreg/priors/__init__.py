"""``penalty="auto"``: several models of x, averaged by how well each predicts the data.

`candidates` lists the models, and `average` weights them. The other modules fit the models that
have features: `profiles` defines their shapes, `images` applies the kernel to them, `greedy` finds
them, and `features` turns the result into a model with a posterior. `gaussian_mixture` does the
same for Gaussian priors, such as those of `process`.
"""
