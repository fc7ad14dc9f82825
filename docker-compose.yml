# The password goes into a URL, so keep it to letters and digits:
#
#   echo "REDIS_PASSWORD=$(openssl rand -hex 24)" > .env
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

volumes:
  redis-data:
