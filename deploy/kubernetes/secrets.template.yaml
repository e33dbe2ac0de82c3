# Fill in a copy outside the repository. The secrets are split by who may read them, so that a
# processor gets nothing that opens the database or a cloud.
#
# For gateways.
apiVersion: v1
kind: Secret
metadata:
  name: afterbeat-gateway
  labels: {app.kubernetes.io/name: afterbeat}
stringData:
  # Make each of these three up, as with: openssl rand -hex 20
  AFTERBEAT_ACCESS_KEY: ""
  AFTERBEAT_SECRET_KEY: ""
  AFTERBEAT_ADMIN_TOKEN: ""
  # The variables that the config file names.
  STORAGE_ACCESS_KEY: ""
  STORAGE_SECRET_KEY: ""
  BACKUP_ACCESS_KEY: ""
  BACKUP_SECRET_KEY: ""
---
# For gateways and populators.
apiVersion: v1
kind: Secret
metadata:
  name: afterbeat-database
  labels: {app.kubernetes.io/name: afterbeat}
stringData:
  AFTERBEAT_DATABASE_URL: "" # postgres://USER:PASSWORD@HOST:5432/DATABASE
---
# For gateways and processors.
apiVersion: v1
kind: Secret
metadata:
  name: afterbeat-service
  labels: {app.kubernetes.io/name: afterbeat}
stringData:
  # Make these two up as well.
  AFTERBEAT_SERVICE_ACCESS_KEY: ""
  AFTERBEAT_SERVICE_SECRET_KEY: ""
  AFTERBEAT_REDIS_URL: "" # redis://USER:PASSWORD@HOST:6379/0, or empty for none
---
# For populators and processors. Leave all three empty if Kafka takes no login.
apiVersion: v1
kind: Secret
metadata:
  name: afterbeat-kafka
  labels: {app.kubernetes.io/name: afterbeat}
stringData:
  AFTERBEAT_KAFKA_SASL_MECHANISM: ""
  AFTERBEAT_KAFKA_SASL_USERNAME: ""
  AFTERBEAT_KAFKA_SASL_PASSWORD: ""
