# Any Debian-like image with Python 3.11+ and its venv module will do.
ARG BASE=python:3.13-slim

# hadolint ignore=DL3006
FROM ${BASE} AS build
ARG EXTRAS=parquet,redis
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/nearsift \
    && /opt/nearsift/bin/pip install --no-cache-dir --constraint constraints.txt ".[${EXTRAS}]"

# hadolint ignore=DL3006
FROM ${BASE}
COPY --from=build /opt/nearsift /opt/nearsift
COPY docker/health.py /opt/nearsift/health.py
RUN useradd --no-log-init --uid 10001 nearsift && install --directory --owner nearsift /data
# Nothing is written outside /data. Kernels are compiled for the processor they run on, so their
# cache lives there too.
ENV PATH=/opt/nearsift/bin:$PATH \
    NEARSIFT_DATA=/data \
    NEARSIFT_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/data/kernels \
    TMPDIR=/data
USER 10001
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=10s --timeout=5s --start-period=3m CMD ["python3", "-I", "/opt/nearsift/health.py"]
ENTRYPOINT ["nearsift"]
CMD ["serve"]
