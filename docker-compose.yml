# Afterbeat's three roles on Kafka, PostgreSQL and Redis, and a second Afterbeat to replicate to.
# It needs Docker Compose 2.23.1 or later.
#
#   docker compose up --build --detach
#   export AWS_ACCESS_KEY_ID=development AWS_SECRET_ACCESS_KEY=development-only-client-secret
#   export AWS_ENDPOINT_URL=http://127.0.0.1:8000 AWS_DEFAULT_REGION=us-east-1
#   docker compose exec gateway afterbeat status
#
# A rule whose StorageClass is "backup" sends a bucket's objects to BUCKET/KEY in the bucket "backup"
# at http://127.0.0.1:8001.
#
# FOR DEVELOPMENT ONLY. Every secret below is public, and nothing uses TLS, which is why ports are
# published on loopback only. Replace each value that begins "development-only" before any other use.
name: afterbeat

x-afterbeat: &afterbeat
  build: .
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  # Running tasks get 10 s to finish.
  stop_grace_period: 30s

x-service-key: &service-key
  AFTERBEAT_SERVICE_ACCESS_KEY: processors
  AFTERBEAT_SERVICE_SECRET_KEY: development-only-service-secret

# The roles wait for what they need, so they have no depends_on.
services:
  gateway:
    <<: *afterbeat
    command: [gateway]
    environment:
      <<: *service-key
      AFTERBEAT_CONFIG: /etc/afterbeat/afterbeat.yaml
      AFTERBEAT_DATABASE_URL: &database postgres://afterbeat:development-only-database-password@postgres:5432/afterbeat
      AFTERBEAT_REDIS_URL: redis://redis:6379
      AFTERBEAT_ACCESS_KEY: development
      AFTERBEAT_SECRET_KEY: development-only-client-secret
      AFTERBEAT_ADMIN_TOKEN: development-only-admin-token
      BACKUP_SECRET_KEY: &backup-secret development-only-backup-secret
    # Compose cannot put an inline config into a read-only container.
    read_only: false
    configs:
      - {source: gateway, target: /etc/afterbeat/afterbeat.yaml}
    volumes:
      - gateway:/data
      - shared:/shared
    ports:
      - 127.0.0.1:8000:8000
      - 127.0.0.1:8900:8900

  populator:
    <<: *afterbeat
    command: [populator]
    environment:
      AFTERBEAT_DATABASE_URL: *database
      AFTERBEAT_KAFKA_BROKERS: kafka:9092

  # For more: docker compose up --detach --scale processor=3
  processor:
    <<: *afterbeat
    command: [processor]
    environment:
      <<: *service-key
      AFTERBEAT_GATEWAY_URL: http://gateway:8000
      AFTERBEAT_KAFKA_BROKERS: kafka:9092
      AFTERBEAT_REDIS_URL: redis://redis:6379

  destination:
    <<: *afterbeat
    command: [up]
    environment:
      AFTERBEAT_ACCESS_KEY: backup
      AFTERBEAT_SECRET_KEY: *backup-secret
    volumes:
      - destination:/data
    ports:
      - 127.0.0.1:8001:8000

  # Makes the destination's versioned bucket, and exits. The exit code is the second request's.
  destination-bucket:
    image: curlimages/curl:8.11.1
    depends_on: [destination]
    restart: on-failure
    entrypoint: [sh, -c]
    environment:
      SECRET_KEY: *backup-secret
    command:
      - |
        put() {
          curl --silent --show-error --fail --retry 30 --retry-delay 1 --retry-connrefused --request PUT \
            --aws-sigv4 aws:amz:us-east-1:s3 --user "backup:$$SECRET_KEY" --header 'x-amz-content-sha256: UNSIGNED-PAYLOAD' "$$@"
        }
        put http://destination:8000/backup
        put 'http://destination:8000/backup?versioning=' --header 'Content-Type: application/xml' \
          --data '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>'

  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:9092,HOST://:9094,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    volumes:
      - kafka:/var/lib/kafka/data
    # For your own consumers of the status topic.
    ports:
      - 127.0.0.1:9092:9094

  postgres:
    image: postgres:17
    restart: unless-stopped
    environment:
      POSTGRES_USER: afterbeat
      POSTGRES_PASSWORD: development-only-database-password
      POSTGRES_DB: afterbeat
    volumes:
      - postgres:/var/lib/postgresql/data

  # 7.2 is the last Redis under the BSD licence. It holds only live figures, so it saves nothing.
  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, --save, ""]

configs:
  gateway:
    content: |
      locationConstraints:
        shared:
          type: file
          details: {mountpaths: [/shared]}
        backup:
          type: aws_s3
          details:
            awsEndpoint: http://destination:8000
            pathStyle: true
            bucketName: backup
            credentials: {accessKey: backup, secretKey: "$${BACKUP_SECRET_KEY}"}
      replicationEndpoints:
        - {site: backup, type: aws_s3}
      # Any gateway that mounts the volume "shared" can serve every bucket.
      pools:
        default: {locations: [shared]}

volumes:
  gateway:
  shared:
  destination:
  kafka:
  postgres:
