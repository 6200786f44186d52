# The whole stack on one machine, on made-up prices: `docker compose up --build`. See docs/guides/deployment.md.
# It has no passwords, so every port is on loopback.
name: gearing

x-gearing: &gearing
  build: { context: ., dockerfile: deploy/Dockerfile }
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-checks: &checks
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 60s

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      # Containers connect to kafka:19092, programs on the host to 127.0.0.1:9092.
      KAFKA_LISTENERS: INSIDE://:19092,HOST://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      <<: *checks
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:19092"]

  mosquitto:
    image: eclipse-mosquitto:2.0.22
    restart: unless-stopped
    ports: ["127.0.0.1:1883:1883"]
    volumes: ["./deploy/mosquitto.conf:/mosquitto/config/mosquitto.conf:ro"]
    healthcheck:
      <<: *checks
      test: [CMD, mosquitto_pub, -h, 127.0.0.1, -t, health, -n, -q, "1"]

  # Writes the book once, based on yesterday. The volume keeps it for as long as Kafka keeps its state.
  book:
    <<: *gearing
    command: [simulate, --write-book, /books/made-up.toml]
    volumes: ["books:/books"]

  engine:
    <<: *gearing
    restart: unless-stopped
    command:
      - run
      - /books/made-up.toml
      - --kafka=kafka:19092
      - --mqtt=mqtt://mosquitto:1883
      - --metrics-host=0.0.0.0
      - --metrics-port=9464
    ports: ["127.0.0.1:9464:9464"]
    volumes: ["books:/books:ro"]
    stop_grace_period: 20s
    depends_on:
      book: { condition: service_completed_successfully }
      kafka: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/readyz', timeout=5)"]

  # The board and the API. Docker must reach it from outside its container, where it would otherwise want a token.
  history:
    <<: *gearing
    restart: unless-stopped
    command:
      - serve
      - --kafka=kafka:19092
      - --data=/history/store
      - --end-of-day=/history/end-of-day
      - --host=0.0.0.0
      - --port=8464
      - --no-login
      - --allow-host=history
    ports: ["127.0.0.1:8464:8464"]
    volumes: ["history:/history"]
    depends_on:
      kafka: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8464/readyz', timeout=5)"]

  # It exits when it cannot send, so it needs no health check.
  feed:
    <<: *gearing
    restart: unless-stopped
    command: [simulate, "--kafka=kafka:19092"]
    depends_on:
      kafka: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]

  grafana:
    image: grafana/grafana:11.6.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ./deploy/grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
    environment:
      # Anyone may look and nobody can log in, so there is no admin account with a default password.
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_ANONYMOUS_ORG_ROLE: Viewer
      GF_AUTH_BASIC_ENABLED: "false"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/indices.json
      GF_ANALYTICS_REPORTING_ENABLED: "false"
    depends_on:
      prometheus: { condition: service_healthy }
    healthcheck:
      <<: *checks
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes:
  books:
  history:
  kafka:
  prometheus:
