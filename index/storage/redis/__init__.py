"""Collections in Redis or Redis Cluster, shared by any number of servers that hold no state.

It is the only folder that speaks to Redis. It may import the seam, and never the SQLite store.
"""
