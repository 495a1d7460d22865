"""A JAX function compiled to run at eight points at once, one in each *lane* of a vector register.

JAX still traces and differentiates. Only its code generator is replaced: on arrays as small as one
year of a stock, that one leaves the vector registers nearly empty.
"""
