"""Finding a corpus's duplicates. `finder` runs the steps, and each other module is one of them.

All steps but the last only narrow the corpus down to groups, such that no match crosses from one
group to another. The last step joins each group by itself, with the kernels of `index.join`.
"""
