# A demo stack. Its passwords are public, so every port is published on loopback only.
#
#   [ -e .env ] || { docker build -t pgherald . && echo "PGHERALD_MASTER_KEY=$(docker run --rm pgherald keygen)" > .env; }
#   docker compose up -d
#   docker compose exec postgres psql -U demo_app pgherald -c "select core_notifications.send_message(
#     '00000000-0000-0000-0000-000000000001', 'email', 'you@example.com', p_subject => 'Hello', p_body => 'It works.')"
#
# The mail arrives at http://127.0.0.1:8025. Keep .env for as long as you keep the volume.
# With --profile monitoring, Prometheus is at http://127.0.0.1:9090 and Grafana at http://127.0.0.1:3000.
name: pgherald

x-master-key: &master-key
  PGHERALD_MASTER_KEY: ${PGHERALD_MASTER_KEY:?set it in .env to the output of pgherald keygen}

services:
  postgres:
    image: postgres:18
    command: [postgres, -c, wal_level=logical]
    environment:
      POSTGRES_DB: pgherald
      POSTGRES_PASSWORD: postgres
    ports: ["127.0.0.1:${POSTGRES_PORT:-5432}:5432"]
    volumes: ["postgres:/var/lib/postgresql"]
    healthcheck:
      # Over TCP, because the image's temporary first server answers on the socket.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, postgres, -d, pgherald]
      interval: 1s
      retries: 60
    restart: unless-stopped

  migrate:
    build: .
    command: [migrate]
    environment:
      <<: *master-key
      DATABASE_URL: postgres://postgres:postgres@postgres/pgherald?sslmode=disable
    depends_on:
      postgres: {condition: service_healthy}

  demo:
    image: postgres:18
    entrypoint: [psql, -X, -v, ON_ERROR_STOP=1, "postgres://postgres:postgres@postgres/pgherald"]
    command:
      - -c
      - |
        do 'begin
          if to_regrole(''demo_relay'') is null then
            create role demo_relay login replication password ''demo_relay'' in role herald_relay;
            create role demo_app login password ''demo_app'' in role herald_app;
            perform core_notifications.upsert_tenant(''00000000-0000-0000-0000-000000000001'', ''Demo'');
            perform core_notifications.set_channel(''00000000-0000-0000-0000-000000000001'', ''email'', ''smtp'',
              p_config => ''{"host": "mailpit", "port": 1025, "tls": "none", "from_address": "demo@example.com", "from_name": "Demo"}'');
          end if;
        end'
    depends_on:
      migrate: {condition: service_completed_successfully}

  relay:
    build: .
    command: [run, --ops-listen, "0.0.0.0:9464", --allow-network, "${COMPOSE_SUBNET:-172.29.94.0/24}"]
    environment:
      <<: *master-key
      DATABASE_URL: postgres://demo_relay:demo_relay@postgres/pgherald?sslmode=disable
    ports: ["127.0.0.1:9464:9464"]
    read_only: true
    cap_drop: [ALL]
    stop_grace_period: 1m
    restart: unless-stopped
    depends_on:
      demo: {condition: service_completed_successfully}
      mailpit: {condition: service_started}

  mailpit:
    image: axllent/mailpit:v1.33.1
    ports: ["127.0.0.1:8025:8025"]
    restart: unless-stopped

  prometheus:
    image: prom/prometheus:v3.5.0
    profiles: [monitoring]
    volumes: ["./docs/monitoring:/etc/prometheus:ro"]
    ports: ["127.0.0.1:9090:9090"]
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    profiles: [monitoring]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/pgherald/dashboard.json
    volumes:
      - ./docs/monitoring/grafana.yml:/etc/grafana/provisioning/datasources/pgherald.yml:ro
      - ./docs/monitoring/grafana.yml:/etc/grafana/provisioning/dashboards/pgherald.yml:ro
      - ./docs/monitoring/dashboard.json:/etc/pgherald/dashboard.json:ro
    ports: ["127.0.0.1:3000:3000"]
    restart: unless-stopped

networks:
  default:
    ipam:
      config:
        - subnet: ${COMPOSE_SUBNET:-172.29.94.0/24}

volumes:
  postgres:
