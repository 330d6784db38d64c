"""How far a solution can be trusted.

`mixture` makes the draws, `statistics` turns them into bands and standard errors, and `peaks` into
tables of peaks. `limits` bounds an integral with no prior at all, and `resolution` finds how wide a
sharp line would appear.
"""
