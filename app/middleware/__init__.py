"""What every request passes through before its route: logs, metrics, keys and readiness.

All of it is plain ASGI, which costs less than FastAPI's own middleware.
It may import `http` and `index`.
"""
