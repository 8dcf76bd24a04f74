# One node on PostgreSQL, for a TLS proxy on the host. docs/operations.md says how to make the secrets.
name: tokenwheel

services:
  tokenwheel:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    environment:
      TOKENWHEEL_ISSUER: ${TOKENWHEEL_ISSUER:-http://127.0.0.1:8700}
      # No TLS, since only these two containers are on the database's network.
      TOKENWHEEL_DATABASE: postgres://tokenwheel:${POSTGRES_PASSWORD:?put it in deploy/.env}@postgres/tokenwheel?sslmode=disable
      TOKENWHEEL_MASTER_KEY_FILE: /run/secrets/master_key
      TOKENWHEEL_ADMIN_TOKEN_FILE: /run/secrets/admin_token
      TOKENWHEEL_TRUSTED_PROXIES: ${TOKENWHEEL_TRUSTED_PROXIES:-}
    secrets: [master_key, admin_token]
    ports: ["127.0.0.1:8700:8700"]
    networks: [default, database]
    depends_on:
      postgres:
        condition: service_healthy
    restart: unless-stopped
    stop_grace_period: 30s
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    ulimits:
      core: 0
      nofile: 65536

  postgres:
    image: postgres:17
    environment:
      POSTGRES_USER: tokenwheel
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?put it in deploy/.env}
    volumes: ["postgres:/var/lib/postgresql/data"]
    networks: [database]
    healthcheck:
      # Over TCP, which it does not listen on until it has set itself up.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, tokenwheel]
      interval: 5s
      retries: 12
    restart: unless-stopped

networks:
  database:
    internal: true

volumes:
  postgres:

secrets:
  master_key:
    file: secrets/master.key
  admin_token:
    file: secrets/admin.token
