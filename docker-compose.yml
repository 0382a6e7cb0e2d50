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
