FROM python:3.13-slim AS build
WORKDIR /source
COPY . .
RUN python -m venv /opt/diskgraph && /opt/diskgraph/bin/pip install --no-cache-dir ".[http]"

FROM python:3.13-slim
COPY --from=build /opt/diskgraph /opt/diskgraph
RUN useradd --uid 10001 --create-home diskgraph
ENV PATH=/opt/diskgraph/bin:$PATH

# Kernels made for the builder's own processor would be compiled again on any other.
ENV NUMBA_CPU_NAME=generic
ENV NUMBA_CACHE_DIR=/opt/diskgraph/kernels
RUN ["python", "-c", "from diskgraph_worker.tenant.warm_up import warm_up; warm_up(lambda: print('Compiling'))"]

USER 10001
WORKDIR /home/diskgraph
ENV DISKGRAPH_METRICS_PORT=9464
HEALTHCHECK --interval=10s --timeout=5s --start-period=30s \
    CMD ["python", "-c", "import http.client, os; worker = http.client.HTTPConnection('127.0.0.1', int(os.environ['DISKGRAPH_METRICS_PORT'])); worker.request('GET', '/readyz'); raise SystemExit(worker.getresponse().status != 200)"]
ENTRYPOINT ["diskgraph"]
CMD ["worker"]
