"""The experiments of Shrivastava and Li (UAI 2014), run with nearsift's own kernels."""

from nearsift.hashing.parameters import Scheme

#: Each scheme, and its colour in every plot.
COLOURS: dict[Scheme, str] = {"rotation": "C3", "improved": "C0", "rehash": "C2", "classic": "C7"}
