"""A module for each group of routes, and the `Service` that they share.

It may import `middleware`, `http` and `index`.
"""
