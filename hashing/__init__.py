"""MinHash and LSH: from a text or a list of tokens to the keys of its buckets.

A text or a list becomes a set of 64-bit elements. The set gets K*L MinHash values, called its
sketch. Each of L hash tables then combines K of those values into one bucket key.

This package imports nothing else of ours, and reads or writes no user data.

What it computes is stored, so it is part of the data format. Golden vectors in the tests pin the
values, and a change of any value needs a new VERSION beside the old one.
"""

VERSION = 1
