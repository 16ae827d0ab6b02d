# PostgreSQL, Redis, a server and one station. docs/deployment.md says what goes into .env.

x-gangflash: &gangflash
  build: { context: ., dockerfile: deploy/Dockerfile }
  init: true
  restart: unless-stopped

x-services: &services
  DATABASE_URL: postgresql://gangflash:${POSTGRES_PASSWORD:?set it in .env}@postgres/gangflash
  REDIS_URL: redis://:${REDIS_PASSWORD:?set it in .env}@redis

services:
  postgres:
    image: postgres:18
    restart: unless-stopped
    command: [postgres, -c, max_connections=300]
    shm_size: 256m
    environment:
      POSTGRES_USER: gangflash
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    ports: ['${GANGFLASH_STORE_BIND:-127.0.0.1}:5432:5432']
    volumes: ['postgres:/var/lib/postgresql']
    healthcheck:
      # Over TCP, because the server that makes the database on the first start listens on its socket alone.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, gangflash]
      interval: 5s
      retries: 24
    stop_grace_period: 2m

  redis:
    image: redis:7
    restart: unless-stopped
    # Nothing is saved: a lost queue is filled again from PostgreSQL.
    command: [redis-server, --save, '', --requirepass, '${REDIS_PASSWORD:?set it in .env}']
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    ports: ['${GANGFLASH_STORE_BIND:-127.0.0.1}:6379:6379']
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s
      retries: 12

  server:
    <<: *gangflash
    command: [serve, --host, 0.0.0.0]
    environment:
      <<: *services
      GANGFLASH_ADMIN_TOKEN: ${GANGFLASH_ADMIN_TOKEN:?set it in .env}
    ports: ['${GANGFLASH_BIND:-127.0.0.1}:8470:8470']
    volumes: ['server:/var/lib/gangflash']
    depends_on:
      postgres: { condition: service_healthy }
      redis: { condition: service_healthy }
    healthcheck:
      # By the address in access.json, which also works once the server has TLS.
      test:
        - CMD
        - node
        - -e
        - "fetch(require(process.env.GANGFLASH_DATA_DIR + '/access.json').url + '/healthz').then((r) => process.exit(r.ok ? 0 : 1))"
      interval: 10s
      timeout: 10s
      start_period: 2m
    stop_grace_period: 30s

  worker:
    <<: *gangflash
    command: [worker, --config, /etc/gangflash/station.yaml]
    environment: *services
    volumes:
      # It holds the results that wait for the database.
      - worker:/var/lib/gangflash
      - type: bind
        source: ${GANGFLASH_STATION:-./station.yaml}
        target: /etc/gangflash/station.yaml
        read_only: true
      # `devices:` would lose an adapter that is plugged in again, and every board in DFU mode. The rules below decide what may be opened.
      - /dev:/dev
    device_cgroup_rules:
      - c 188:* rw # ttyUSB
      - c 166:* rw # ttyACM
      - c 189:* rw # USB devices, for DFU
    group_add: ['${DIALOUT_GID:-20}']
    depends_on:
      server: { condition: service_healthy }
    healthcheck:
      test: [CMD, gangflash, doctor, --config, /etc/gangflash/station.yaml]
      interval: 1m
      timeout: 30s
    # Running boards finish first, and an STM32MP1 can take many minutes.
    stop_grace_period: 30m

volumes:
  postgres:
  server:
  worker:
