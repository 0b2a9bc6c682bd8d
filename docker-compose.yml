# `docker compose up` serves on http://127.0.0.1:7373, with the data in Postgres.
# `docker compose up sharded` serves on port 7374, with the indexes on Dask: docs/shards.md.
# Variables come from the shell, or from a file .env beside this one. See docs/operations.md.
name: orthoplex

services:
  orthoplex: &server
    build: .
    ports:
      - "127.0.0.1:7373:7373"
      - "127.0.0.1:6334:6334" # Qdrant's gRPC API
    environment: &settings
      # Safe only while the port is published on loopback. A key, once set, is always required.
      ORTHOPLEX_NO_AUTH: "on"
      ORTHOPLEX_API_KEY: ${ORTHOPLEX_API_KEY:-}
      ORTHOPLEX_READ_KEY: ${ORTHOPLEX_READ_KEY:-}
      ORTHOPLEX_WORKERS: ${ORTHOPLEX_WORKERS:-1}
      ORTHOPLEX_DEMO: ${ORTHOPLEX_DEMO:-off}
      ORTHOPLEX_DATABASE: postgresql://orthoplex@postgres/orthoplex
      PGPASSWORD: ${POSTGRES_PASSWORD:-orthoplex}
    volumes:
      - snapshots:/data
    depends_on:
      postgres:
        condition: service_healthy
    healthcheck:
      test: ["CMD", "python3", "-m", "orthoplex.server.probe"]
      interval: 10s
      timeout: 5s
      start_period: 10m
    stop_grace_period: 1m # to finish requests and save snapshots
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  sharded:
    <<: *server
    profiles: [shards]
    build: &with-dask
      context: .
      args:
        EXTRAS: postgres,dask
    ports:
      - "127.0.0.1:7374:7373"
    environment:
      <<: *settings
      ORTHOPLEX_DASK: tcp://scheduler:8786
      ORTHOPLEX_SHARDS: ${ORTHOPLEX_SHARDS:-2}
    volumes: []
    depends_on:
      postgres:
        condition: service_healthy
      worker:
        condition: service_started

  # Dask runs any code that it is sent, so none of its ports may ever be published.
  scheduler: &dask
    profiles: [shards]
    build: *with-dask
    entrypoint: [dask]
    command: [scheduler, --host=scheduler, --no-dashboard, "--dashboard-address=127.0.0.1:0"]
    environment:
      DASK_DISTRIBUTED__SCHEDULER__WORKER_TTL: 30s
    healthcheck:
      disable: true # the image's is for a server
    init: true
    restart: unless-stopped
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]

  worker:
    <<: *dask
    command:
      - worker
      - tcp://scheduler:8786
      - --memory-limit=0
      - --no-dashboard
      - --dashboard-address=127.0.0.1:0
    environment:
      DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED: "False"
      PGPASSWORD: ${POSTGRES_PASSWORD:-orthoplex}
    depends_on: [scheduler]
    deploy:
      replicas: ${ORTHOPLEX_SHARDS:-2}

  postgres: # not published
    image: postgres:17
    environment:
      POSTGRES_USER: orthoplex
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-orthoplex}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, which stays closed until a new database has been set up.
      test: ["CMD", "pg_isready", "--host=127.0.0.1", "--username=orthoplex"]
      interval: 2s
      timeout: 5s
      start_period: 1m
    shm_size: 256mb
    restart: unless-stopped

volumes:
  postgres:
  snapshots:
