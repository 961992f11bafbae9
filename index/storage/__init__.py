"""Where collections are kept. `Backend` is the seam, and `sqlite` and `redis` stand behind it.

It may import every other folder of `index`. The seam imports neither store.
"""
