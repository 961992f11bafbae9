"""The process's resources: threads, memory, and compiling the kernels.

It may import `model` and `hashing`. Only `warm_up` reaches higher, to call every kernel.
"""
