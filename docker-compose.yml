# The password goes into a URL, so keep it to letters and digits:
#
#   echo "REDIS_PASSWORD=$(openssl rand -hex 24)" > .env
#   echo "GATEWAY_TOKEN=$(openssl rand -hex 24)" >> .env
#   docker compose up --detach --scale worker=3
#   docker compose run --rm -T worker load acme - < disks.csv

services:
  redis:
    image: redis:7
    command:
      - redis-server
      - --requirepass
      - ${REDIS_PASSWORD:?set REDIS_PASSWORD in .env}
      - --appendonly
      - "yes"
      - --appendfsync
      - always
      - --maxmemory-policy
      - noeviction
      # Each job's result is a stream, and takes a whole node.
      - --stream-node-max-bytes
      - "1024"
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    healthcheck:
      # redis-cli may exit with 0 after an error reply, such as LOADING.
      test: [CMD-SHELL, redis-cli ping | grep -qx PONG]
      interval: 5s
      timeout: 3s
      start_period: 5m
    ports:
      - 127.0.0.1:${REDIS_PORT:-6379}:6379
    volumes:
      - redis-data:/data
    restart: unless-stopped

  # Its health check is the image's. It publishes no port, so that any number can run.
  worker:
    build: .
    depends_on:
      redis:
        condition: service_healthy
    environment:
      DISKGRAPH_URL: redis://:${REDIS_PASSWORD}@redis:6379
      DISKGRAPH_LOG_FORMAT: json
      # For a Prometheus on the same network.
      DISKGRAPH_METRICS_HOST: 0.0.0.0
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 30s
    restart: unless-stopped

  # With no GATEWAY_TOKEN, it lets in only the logins from `diskgraph grant`.
  gateway:
    build: .
    command: [gateway, --host, 0.0.0.0, --port, "8643", --allow-host, gateway]
    depends_on:
      redis:
        condition: service_healthy
    environment:
      DISKGRAPH_URL: redis://:${REDIS_PASSWORD}@redis:6379
      DISKGRAPH_GATEWAY_TOKEN: ${GATEWAY_TOKEN:-}
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import http.client; gateway = http.client.HTTPConnection('127.0.0.1', 8643);
          gateway.request('GET', '/readyz'); raise SystemExit(gateway.getresponse().status != 200)
    ports:
      - 127.0.0.1:${GATEWAY_PORT:-8643}:8643
    init: true
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    stop_grace_period: 70s
    restart: unless-stopped

volumes:
  redis-data:
