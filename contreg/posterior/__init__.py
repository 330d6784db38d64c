"""How far a solution of one variable can be trusted.

`mixture` puts together the draws from which bands and standard errors come. `limits` bounds an
integral with no prior at all, and `resolution` finds how wide a sharp line would appear.
"""
