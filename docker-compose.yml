# Mosquitto, a controller, and agents that keep making calls on examples/office.toml.
#
#   docker compose up --build                     the dashboard is at http://127.0.0.1:8080
#   docker compose --profile standby up --build   adds a second network, whose controller has a standby

x-callsched: &callsched
  build: .
  init: true
  restart: unless-stopped
  depends_on: [mosquitto]
  environment: &environment
    CALLSCHED_BROKER: mqtt://mosquitto:1883

x-controller: &controller
  <<: *callsched
  command: [controller, --network, /examples/office.toml, --http, "0.0.0.0:8080"]
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:8080/healthz')"]
    interval: 10s

# Runs `callsched run` again and again. `sleep` stands in for a transfer.
x-caller: &caller
  <<: *callsched
  entrypoint: [sh, -c, 'while :; do callsched run "$$@"; sleep 1; done', caller]

x-one-of-a-pair: &one-of-a-pair
  <<: *controller
  profiles: [standby]
  depends_on: [mosquitto, postgres]
  volumes: ["./examples:/examples:ro"]
  environment:
    <<: *environment
    CALLSCHED_PREFIX: standby
    CALLSCHED_STATE: postgresql://callsched@postgres:5432/postgres
    PGPASSWORD: ${POSTGRES_PASSWORD:-only-for-trying-out}

services:
  mosquitto:
    image: eclipse-mosquitto:2.0
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes:
      - ./deploy/mosquitto-compose.conf:/mosquitto/config/mosquitto.conf:ro
      - ./deploy/mosquitto.conf:/mosquitto/config/conf.d/callsched.conf:ro

  controller:
    <<: *controller
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["./examples:/examples:ro", "journal:/data"]

  archive:
    <<: *callsched
    command: [agent, --node, archive]

  lab:
    <<: *caller
    command: [--node, lab, --to, archive, --bandwidth, 800M, --name, backup, --, sleep, "7"]

  database:
    <<: *caller
    command: [--node, database, --to, archive, --bandwidth, 700M, --name, dump, --, sleep, "5"]

  studio:
    <<: *caller
    command: [--node, studio, --to, archive, --bandwidth, 600M, --name, footage, --, sleep, "4"]

  # The profile `standby`: two controllers share a journal in PostgreSQL, under the prefix `standby`.
  # Kill the one that leads, and the other takes its calls over.
  postgres:
    image: postgres:16
    profiles: [standby]
    restart: unless-stopped
    volumes: ["postgres:/var/lib/postgresql/data"]
    environment:
      POSTGRES_USER: callsched
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-only-for-trying-out}

  controller-a:
    <<: *one-of-a-pair
    ports: ["127.0.0.1:8081:8080"]

  controller-b:
    <<: *one-of-a-pair
    ports: ["127.0.0.1:8082:8080"]

  cameras:
    <<: *caller
    profiles: [standby]
    command: [--prefix, standby, --node, cameras, --to, studio, --bandwidth, 250M, --name, feed, --, sleep, "300"]

volumes:
  journal:
  postgres:
