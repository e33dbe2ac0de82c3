# Both are read once, at start. After a change, restart the deployments that use them.
apiVersion: v1
kind: ConfigMap
metadata:
  name: afterbeat-config
  labels: {app.kubernetes.io/name: afterbeat}
data:
  afterbeat.yaml: |
    locationConstraints:
      storage:
        type: aws_s3
        details:
          awsEndpoint: https://storage.example
          pathStyle: true
          bucketName: afterbeat
          credentials: {accessKey: "${STORAGE_ACCESS_KEY}", secretKey: "${STORAGE_SECRET_KEY}"}
      backup:
        type: aws_s3
        details:
          awsEndpoint: https://backup.example
          pathStyle: true
          bucketName: backup
          credentials: {accessKey: "${BACKUP_ACCESS_KEY}", secretKey: "${BACKUP_SECRET_KEY}"}
    replicationEndpoints:
      - {site: backup, type: aws_s3}
    # Keep this. Without it buckets would live in the data folder, which goes with its pod.
    pools:
      default: {locations: [storage]}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: afterbeat-kafka
  labels: {app.kubernetes.io/name: afterbeat}
data:
  AFTERBEAT_KAFKA_BROKERS: kafka:9092
  AFTERBEAT_KAFKA_PARTITIONS: "12"
  AFTERBEAT_KAFKA_REPLICATION_FACTOR: "3"
  AFTERBEAT_KAFKA_TLS: "false"
