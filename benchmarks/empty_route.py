"""The least that FastAPI can do, served as nearsift is: the yardstick for single searches."""

import socket

import uvicorn
from fastapi import FastAPI, Response

app = FastAPI(openapi_url=None, telemetry={"tracing": False, "metrics": False, "logs": False})


@app.post("/empty")
async def empty() -> Response:
    return Response(b"{}", media_type="application/json")


if __name__ == "__main__":
    config = uvicorn.Config(app, log_level="warning", access_log=False, proxy_headers=False)
    with socket.socket(proto=socket.IPPROTO_TCP) as listener:
        listener.bind(("127.0.0.1", 0))
        listener.listen()
        print(listener.getsockname()[1], flush=True)
        uvicorn.Server(config).run([listener])
