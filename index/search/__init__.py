"""Answering queries from a snapshot.

Start at `searcher`. It asks the `planner` for a method, runs the kernel in `ranking`, and has
`results` make the replies. The kernel finds its candidates through `buckets` or `lists`.

It may import `segment`, `runtime`, `model` and `hashing`. It knows no store.
"""
