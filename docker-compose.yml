# The whole plant, simulated: docker compose up --build --detach. See docs/deployment.md.
# A service has the name of its party in the credentials, and sees only that party's folder.
name: h2twin

x-confined: &confined
  user: "1000:1000"
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  restart: unless-stopped
  logging: { driver: local }

x-service: &service
  <<: *confined
  build: { context: ., dockerfile: deploy/Dockerfile, target: services }
  read_only: true
  tmpfs: [/tmp]
  networks: [plant]
  stop_grace_period: 20s
  environment: &environment
    H2TWIN_CREDENTIALS: /run/h2twin
    H2TWIN_LOG: json
    H2TWIN_METRICS: 0.0.0.0:9464
  healthcheck:
    test: [CMD, python, -m, h2twin_edge.probe]
    interval: 15s
    timeout: 10s
    start_period: 5m
  depends_on: &after-setup
    setup: { condition: service_completed_successfully }

x-after-broker: &after-broker
  <<: *after-setup
  broker: &healthy { condition: service_healthy }

x-influx-environment: &influx-environment
  <<: *environment
  H2TWIN_INFLUX_TOKEN_FILE: /run/influx/token

x-mounts:
  - &plant { type: bind, source: ./deploy/plant, target: /plant, read_only: true }
  - &keys { type: volume, source: secrets, target: /run/h2twin, read_only: true }
  - &influx { type: volume, source: secrets, target: /run/influx, read_only: true }

x-store: &store --store=http://influxdb:8086/h2twin?org=h2twin&allow_http=true

services:
  setup:
    <<: *confined
    build: { context: ., dockerfile: deploy/Dockerfile, target: services }
    command: [python, /opt/h2twin/make_secrets.py, /plant/plant.toml, /secrets]
    restart: "no"
    read_only: true
    tmpfs: [/tmp]
    network_mode: none
    volumes: [*plant, "secrets:/secrets"]

  broker:
    <<: *service
    build: { context: ., dockerfile: deploy/Dockerfile, target: broker }
    command: [h2twin, serve, broker, --engine=mosquitto, --host=0.0.0.0, --port=8883, --json]
    ports: ["127.0.0.1:8883:8883"]
    volumes:
      - { <<: *keys, volume: { subpath: keys/broker, nocopy: true } }

  scheduler:
    <<: *service
    command: [h2twin, serve, scheduler, --host=0.0.0.0, --port=50051, --json]
    ports: ["127.0.0.1:50051:50051"]
    volumes:
      - { <<: *keys, volume: { subpath: keys/scheduler, nocopy: true } }

  synthesizer:
    <<: *service
    command: [h2twin, serve, synthesizer, --host=0.0.0.0, --port=50053, --json]
    ports: ["127.0.0.1:50053:50053"]
    volumes:
      - { <<: *keys, volume: { subpath: keys/synthesizer, nocopy: true } }

  clustering:
    <<: *service
    command: [h2twin, serve, clustering, --host=0.0.0.0, --port=50056, --json]
    ports: ["127.0.0.1:50056:50056"]
    volumes:
      - { <<: *keys, volume: { subpath: keys/clustering, nocopy: true } }

  design:
    <<: *service
    command: [h2twin, serve, design, --host=0.0.0.0, --port=50057, --json]
    ports: ["127.0.0.1:50057:50057"]
    volumes:
      - { <<: *keys, volume: { subpath: keys/design, nocopy: true } }

  estimator:
    <<: *service
    command: [h2twin, serve, estimator, /plant/plant.toml, --broker=broker:8883,
      --state=/data/estimator.json, --host=0.0.0.0, --port=50052, --json]
    ports: ["127.0.0.1:50052:50052"]
    depends_on: *after-broker
    volumes:
      - *plant
      - estimator:/data
      - { <<: *keys, volume: { subpath: keys/estimator, nocopy: true } }

  gateway:
    <<: *service
    command: [h2twin, serve, gateway, /plant/plant.toml, --broker=broker:8883,
      --journal=/data/commands.jsonl, --host=0.0.0.0, --port=50054, --json]
    ports: ["127.0.0.1:50054:50054"]
    depends_on: *after-broker
    volumes:
      - *plant
      - gateway:/data
      - { <<: *keys, volume: { subpath: keys/gateway, nocopy: true } }

  historian:
    <<: *service
    command: [h2twin, serve, historian, --plant=/plant/plant.toml, --broker=broker:8883,
      *store, --host=0.0.0.0, --port=50055, --json]
    environment: *influx-environment
    ports: ["127.0.0.1:50055:50055"]
    networks: [plant, history]
    depends_on: { <<: *after-broker, influxdb: *healthy }
    volumes:
      - *plant
      - { <<: *keys, volume: { subpath: keys/historian, nocopy: true } }
      - { <<: *influx, volume: { subpath: influx/historian, nocopy: true } }

  planner:
    <<: *service
    command: [h2twin, serve, planner, /plant/plant.toml, --broker=broker:8883,
      --scheduler=scheduler:50051, --synthesizer=synthesizer:50053, *store, --out=/data/planner,
      --json]
    # Feeds of prices (docs/unattended.md). For files that you put into deploy/plant/prices, add
    # --watch=/plant/prices above. For ENTSO-E add --entsoe=NL, and enable the two lines below;
    # the token's file must be readable by user 1000.
    environment:
      <<: *influx-environment
      # H2TWIN_ENTSOE_TOKEN_FILE: /run/entsoe-token
    networks: [plant, history]
    depends_on: { <<: *after-broker, historian: *healthy, scheduler: *healthy, synthesizer: *healthy }
    volumes:
      - *plant
      - planner:/data
      - { <<: *keys, volume: { subpath: keys/planner, nocopy: true } }
      - { <<: *influx, volume: { subpath: influx/planner, nocopy: true } }
      # - { type: bind, source: /etc/h2twin/entsoe-token, target: /run/entsoe-token, read_only: true }

  console:
    <<: *service
    command: [h2twin, serve, console, /plant/plant.toml, --broker=broker:8883,
      --gateway=gateway:50054, --historian=historian:50055, --scheduler=scheduler:50051,
      --synthesizer=synthesizer:50053, --host=0.0.0.0, --port=8443, --json]
    ports: ["127.0.0.1:8443:8443"]
    depends_on: *after-broker
    volumes:
      - *plant
      - { <<: *keys, volume: { subpath: keys/console, nocopy: true } }

  # With --simulate, these never write to a device that the plant file declares.
  rig-site:
    <<: *service
    build: { context: ., dockerfile: deploy/Dockerfile, target: edge }
    command: [h2twin, edge, /plant/plant.toml, site, --simulate, --broker=broker:8883,
      --store=/data/edge, --json]
    volumes:
      - *plant
      - rig-site:/data
      - { <<: *keys, volume: { subpath: keys/rig-site, nocopy: true } }

  # Simulating a model needs CasADi, which the edge image lacks.
  rig-stack:
    <<: *service
    command: [h2twin, edge, /plant/plant.toml, stack, --simulate, --broker=broker:8883,
      --store=/data/edge, --json]
    volumes:
      - *plant
      - rig-stack:/data
      - { <<: *keys, volume: { subpath: keys/rig-stack, nocopy: true } }

  influxdb:
    <<: *confined
    image: influxdb:2.7.12
    environment:
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: h2twin
      DOCKER_INFLUXDB_INIT_BUCKET: h2twin
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD_FILE: /run/influx/admin-password
      DOCKER_INFLUXDB_INIT_ADMIN_TOKEN_FILE: /run/influx/admin-token
      INFLUXD_REPORTING_DISABLED: "true"
    networks: [history]
    depends_on: *after-setup
    healthcheck:
      test: [CMD, influx, ping, --host, "http://127.0.0.1:8086"]
      interval: 15s
      timeout: 10s
      start_period: 2m
    volumes:
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2
      - ./deploy/influxdb:/docker-entrypoint-initdb.d:ro
      - { <<: *influx, volume: { subpath: influx/influxdb, nocopy: true } }

  grafana:
    <<: *confined
    image: grafana/grafana:12.3.1
    # It ends here if a secret is missing, where Grafana would fall back to its default password.
    entrypoint:
      - /bin/sh
      - -ec
      - |
        GF_SECURITY_ADMIN_PASSWORD=$$(grep . /run/grafana/admin-password)
        H2TWIN_INFLUX_TOKEN=$$(grep . /run/influx/token)
        export GF_SECURITY_ADMIN_PASSWORD H2TWIN_INFLUX_TOKEN
        exec /run.sh
    environment:
      H2TWIN_INFLUX_URL: http://influxdb:8086
      H2TWIN_INFLUX_DATABASE: h2twin
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_ANALYTICS_CHECK_FOR_UPDATES: "false"
      GF_ANALYTICS_CHECK_FOR_PLUGIN_UPDATES: "false"
      GF_LOG_CONSOLE_FORMAT: json
    ports: ["127.0.0.1:3000:3000"]
    networks: [history, dashboards]
    depends_on: { <<: *after-setup, influxdb: *healthy }
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:3000/api/health"]
      interval: 15s
      timeout: 10s
      start_period: 2m
    volumes:
      - grafana:/var/lib/grafana
      - ./deploy/grafana:/etc/grafana/provisioning:ro
      - { <<: *keys, target: /run/grafana, volume: { subpath: grafana, nocopy: true } }
      - { <<: *influx, volume: { subpath: influx/grafana, nocopy: true } }

networks:
  plant:
  # InfluxDB speaks plain HTTP, so it is on a network that leads nowhere else.
  history: { internal: true }
  dashboards:

volumes:
  secrets:
  influxdb:
  influxdb-config:
  grafana:
  estimator:
  gateway:
  planner:
  rig-site:
  rig-stack:
