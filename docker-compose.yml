# A PostgreSQL server for trying rlsgen, with the demo's schema and two roles:
#
#   postgres://owner:owner@localhost:5432/rlsgen   owns the tables, and runs `rlsgen apply`
#   postgres://app:app@localhost:5432/rlsgen       is the application, and is filtered
services:
  postgres:
    image: postgres:18
    environment:
      POSTGRES_DB: rlsgen
      POSTGRES_PASSWORD: postgres
    ports:
      - 127.0.0.1:5432:5432
    volumes:
      - ./policies/docker-init.sql:/docker-entrypoint-initdb.d/1-roles.sql:ro
      - ./policies/schema.sql:/demo/schema.sql:ro
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U app -d rlsgen
      interval: 2s
      retries: 30

  # docker compose --profile citus up: a coordinator and two workers, for the tests. They ask for no password.
  #
  #   CITUS_URL=postgres://postgres@localhost:5433/postgres
  citus-worker-1: &citus
    profiles: [citus]
    image: citusdata/citus:13.2.0
    environment:
      POSTGRES_HOST_AUTH_METHOD: trust
    healthcheck:
      test: pg_isready -h 127.0.0.1 -U postgres
      interval: 2s
      retries: 30
  citus-worker-2: *citus
  citus:
    <<: *citus
    ports:
      - 127.0.0.1:5433:5432
  citus-setup:
    profiles: [citus]
    image: citusdata/citus:13.2.0
    depends_on:
      citus: { condition: service_healthy }
      citus-worker-1: { condition: service_healthy }
      citus-worker-2: { condition: service_healthy }
    healthcheck: { disable: true }
    command:
      - psql
      - postgres://postgres@citus/postgres
      - --command=SELECT citus_set_coordinator_host('citus', 5432)
      - --command=SELECT citus_add_node('citus-worker-1', 5432)
      - --command=SELECT citus_add_node('citus-worker-2', 5432)
