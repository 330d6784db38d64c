"""The active-set method for many right-hand sides, compiled by Numba.

Importing Numba takes half a second, so these modules are imported only by the first bounded solve.
They are written as plain loops, since array expressions take far longer to compile.
"""
