"""Priors other than one penalty: the candidates of ``penalty="auto"``, processes and examples.

All are fitted to one `reduced_problem`. `candidates` lists the models of ``"auto"``, and `average`
weights them. For those with features, `profiles` defines the shapes, `images` applies the kernel to
them, `greedy` finds them, and `features` makes a model with a posterior. `gaussian` does the same
for the Gaussian priors of `process` and `examples`.
"""
