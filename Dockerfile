FROM python:3.11-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md LICENSE ./
COPY engine engine
COPY schemas schemas
COPY workers workers
COPY service service
RUN pip wheel --no-cache-dir --constraint constraints.txt --wheel-dir /wheels .

FROM python:3.11-slim
RUN --mount=type=bind,from=build,source=/wheels,target=/wheels \
    pip install --no-cache-dir --no-index --no-deps /wheels/*.whl \
    && useradd --uid 10001 --user-group --no-create-home --no-log-init --shell /usr/sbin/nologin nextcheck \
    && install -d -o 10001 -g 10001 -m 700 /data

# On this host the service refuses to start without NEXTCHECK_API_KEYS or --no-auth.
ENV NEXTCHECK_HOST=0.0.0.0 \
    NEXTCHECK_PORT=8000 \
    NEXTCHECK_DATA_DIR=/data/nextcheck \
    PYTHONUNBUFFERED=1
USER 10001:10001
EXPOSE 8000

# http.client, unlike urllib, ignores the proxy variables that a closed network sets.
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s --retries=3 \
    CMD ["python", "-c", "import http.client, os, sys; api = http.client.HTTPConnection('127.0.0.1', int(os.environ['NEXTCHECK_PORT']), timeout=4); api.request('GET', '/readyz'); sys.exit(api.getresponse().status != 200)"]

ENTRYPOINT ["nextcheck"]
CMD ["serve"]
