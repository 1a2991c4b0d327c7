# REDIS_PASSWORD and NEXTCHECK_API_KEYS come from a file .env in this folder: see docs/deployment.md.
name: nextcheck

x-hardened: &hardened
  restart: unless-stopped
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates

x-settings: &settings
  NEXTCHECK_REDIS_URL: redis://:${REDIS_PASSWORD:?set it in deploy/.env}@redis:6379/0
  # Set explicitly, since the default counts the machine's cores and not the container's share of them.
  NEXTCHECK_WORKERS: "2"

x-nextcheck: &nextcheck
  <<: *hardened
  image: nextcheck:local
  pull_policy: never
  init: true
  tmpfs: [/tmp]
  depends_on:
    redis:
      condition: service_healthy

x-worker: &worker
  <<: *nextcheck
  environment: *settings
  networks: [store]
  mem_limit: 2560m
  healthcheck:
    disable: true # a worker has no port; the API's /readyz counts the live ones

services:
  api:
    <<: *nextcheck
    build: ..
    command: [api]
    environment:
      <<: *settings
      NEXTCHECK_API_KEYS: ${NEXTCHECK_API_KEYS:?set it in deploy/.env}
      NEXTCHECK_WEBHOOK_HOSTS: "${NEXTCHECK_WEBHOOK_HOSTS:-}"
      NEXTCHECK_WEBHOOK_SECRET: "${NEXTCHECK_WEBHOOK_SECRET:-}"
    networks: [front, store]
    ports: ["${PUBLISH:-127.0.0.1:8000}:8000"]
    mem_limit: 3g
    stop_grace_period: 40s

  worker-interactive:
    <<: *worker
    command: [worker, --queue, interactive]
    stop_grace_period: 40s

  worker-batch:
    <<: *worker
    command: [worker, --queue, batch]
    cpu_shares: 128 # yields to single requests; niceness does not reach across containers
    stop_grace_period: 40s

  redis:
    <<: *hardened
    image: valkey/valkey:9.1
    user: "999:999"
    # The queue lives here too, so nothing may be evicted. The slow log would keep pieces of deleted requests.
    command: [
      valkey-server,
      --requirepass, "${REDIS_PASSWORD:?set it in deploy/.env}",
      --dir, /data,
      --appendonly, "yes",
      --appendfsync, everysec,
      --save, "",
      --maxmemory, 2gb,
      --maxmemory-policy, noeviction,
      --slowlog-log-slower-than, "-1",
    ]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in deploy/.env}
    networks: [store]
    volumes: ["jobs:/data"]
    mem_limit: 4g # rewriting the log forks the process
    stop_grace_period: 30s
    healthcheck:
      test: [CMD-SHELL, valkey-cli ping | grep -q PONG]
      interval: 5s
      timeout: 3s
      start_period: 120s

networks:
  front:
  store:
    internal: true

volumes:
  jobs:
