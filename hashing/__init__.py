"""Text or tokens -> a set -> K*L densified hashes -> L bucket keys. Does no I/O.

What this package computes is stored, so it is part of the data format: golden vectors in the
tests pin it, and a change of any value needs a new VERSION beside the old one.
"""

VERSION = 1
