# From the repository's root: docker compose -f deploy/compose.yaml up --build
name: streamest

x-streamest: &streamest
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  environment:
    STREAMEST_REDIS: redis://valkey:6379
    # Without one, the HTTP routes that write are off.
    STREAMEST_TOKEN: ${STREAMEST_TOKEN:-}
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  depends_on:
    valkey:
      condition: service_healthy

services:
  valkey:
    image: valkey/valkey:9.0-alpine
    command: [valkey-server, --appendonly, "yes", --maxmemory-policy, noeviction]
    volumes: [valkey:/data]
    restart: unless-stopped
    healthcheck:
      test: [CMD, valkey-cli, ping]
      interval: 2s
      retries: 30

  worker-1:
    <<: *streamest
    command: [worker, --wait-for-redis, --studies, /etc/streamest/studies.toml]
    # The whole folder, so that the workers see an edit of the file.
    volumes: [./studies:/etc/streamest:ro]
    ports: ["127.0.0.1:9464:9464"]
    restart: unless-stopped

  worker-2:
    <<: *streamest
    command: [worker, --wait-for-redis, --studies, /etc/streamest/studies.toml]
    volumes: [./studies:/etc/streamest:ro]
    restart: unless-stopped

  # This stands for your pipeline. It only writes events of its own shape to the stream demo.events.
  pipeline:
    <<: *streamest
    command: [demo, --pipeline, --crowd-only]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/streamest.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

volumes:
  valkey:
  prometheus:
