# docker compose up                      the node, PostgreSQL and three sample destinations
# docker compose --profile cluster up    also two receivers behind HAProxy, and two workers
# Both need the two secrets in .env: see docs/containers.md.

x-image: &image
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 30s
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# Each has the web role, which answers its health check.
x-member: &member
  <<: *image
  environment:
    PGPASSWORD: ${DB_PASSWORD:?set it in .env}
    CONSOLE_PASSWORD_HASH: ${CONSOLE_PASSWORD_HASH:?set it in .env}
  volumes:
    - data:/data
    - ./config/compose.yaml:/etc/dicom-node/dicom-node.yaml:ro
  depends_on:
    postgres: {condition: service_healthy}

services:
  node:
    <<: *member
    # With roles, so that the profile's nodes can join it.
    command: serve --role receive --role deliver --role preview --role web
    ports:
      - ${PUBLISH_ON:-127.0.0.1}:11112:11112
      - 127.0.0.1:8080:8080

  postgres:
    image: postgres:15-alpine
    restart: unless-stopped
    command: postgres -c max_connections=200
    environment:
      POSTGRES_USER: gateway
      POSTGRES_PASSWORD: ${DB_PASSWORD:?set it in .env}
    volumes: ["database:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the server does not offer while it is first being set up.
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, gateway]
      interval: 3s
      retries: 20

  # Nodes with no destinations of their own: they keep what they get.
  pacs:
    <<: *image
    environment: {AE_TITLE: MHPACS}
    volumes: ["pacs:/data"]
  workstation:
    <<: *image
    environment: {AE_TITLE: 3DWS}
    volumes: ["workstation:/data"]
  raw:
    <<: *image
    environment: {AE_TITLE: RAWCACHE}
    volumes: ["raw:/data"]

  balancer:
    image: haproxy:2.6-alpine
    profiles: [cluster]
    restart: unless-stopped
    environment:
      LISTEN: :11112
      RECEIVER_1: 172.30.104.11:11112
      RECEIVER_2: 172.30.104.12:11112
    volumes: ["./config/haproxy.cfg:/usr/local/etc/haproxy/haproxy.cfg:ro"]
    ports: ["${PUBLISH_ON:-127.0.0.1}:11122:11112"]
    networks:
      default: {ipv4_address: 172.30.104.10} # node.trusted_proxies names it
  receiver-1:
    <<: *member
    profiles: [cluster]
    command: serve --role receive --role web
    networks:
      default: {ipv4_address: 172.30.104.11}
  receiver-2:
    <<: *member
    profiles: [cluster]
    command: serve --role receive --role web
    networks:
      default: {ipv4_address: 172.30.104.12}
  worker:
    <<: *member
    profiles: [cluster]
    command: serve --role deliver --role preview --role web
    deploy: {replicas: 2}

networks:
  default:
    ipam:
      config:
        - {subnet: 172.30.104.0/24, ip_range: 172.30.104.128/25}

volumes:
  data:
  database:
  pacs:
  workstation:
  raw:
