"""The choices that a collection makes about hashing. Importing this loads no kernel."""

from typing import Literal

#: How a set gets its K*L hashes. See `schemes`.
Scheme = Literal["improved", "rotation", "classic", "rehash"]
#: What a shingle is a run of.
Unit = Literal["word", "char"]
