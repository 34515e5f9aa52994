# Build from the repository's root: docker build -f deploy/Dockerfile -t fleetband .
FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml README.md LICENSE ./
COPY schemas schemas
COPY fleetband fleetband
COPY stream_app stream_app
COPY deploy/constraints.txt ./
RUN python -m venv /opt/fleetband \
    && /opt/fleetband/bin/pip install --no-cache-dir -c constraints.txt '.[formats]'

FROM python:3.11-slim
COPY --from=build /opt/fleetband /opt/fleetband
# Off loopback, the worker starts only with FLEETBAND_HTTP_TOKEN or FLEETBAND_HTTP_OPEN=true.
ENV PATH=/opt/fleetband/bin:$PATH FLEETBAND_HTTP_HOST=0.0.0.0
USER 10001:10001
EXPOSE 6066
ENTRYPOINT ["fleetband"]
CMD ["worker"]
