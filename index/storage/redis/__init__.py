"""Collections in Redis or Redis Cluster, shared by any number of servers that hold no state."""
