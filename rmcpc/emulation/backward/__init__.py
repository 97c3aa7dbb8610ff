"""The backward passes of `solve`, the pilot paths that guide them, and the check of their result.

It may import the rest of `emulation`, but not `solver` or `induction`. Read `methods.py` first.
"""
