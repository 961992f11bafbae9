# Any Debian-like image with Python 3.11+ and its venv module will do.
ARG BASE=python:3.13-slim

FROM ${BASE} AS build
WORKDIR /source
COPY . .
RUN python3 -m venv /opt/nearsift \
    && /opt/nearsift/bin/pip install --no-cache-dir --constraint constraints.txt .

FROM ${BASE}
COPY --from=build /opt/nearsift /opt/nearsift
RUN useradd --uid 10001 nearsift && install --directory --owner nearsift /data
# Kernels are compiled for the processor they run on, so their cache lives with the data.
ENV PATH=/opt/nearsift/bin:$PATH \
    NEARSIFT_DATA=/data \
    NEARSIFT_HOST=0.0.0.0 \
    NUMBA_CACHE_DIR=/data/kernels
USER 10001
VOLUME /data
EXPOSE 8000
ENTRYPOINT ["nearsift"]
CMD ["serve"]
