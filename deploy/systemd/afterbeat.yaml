# For "up" and the gateway. Anyone may read this file, so secrets go in the environment file.
# Several gateways also need a default pool that they all reach: see docs/locations.md.
locationConstraints:
  backup:
    type: aws_s3
    details:
      awsEndpoint: https://backup.example
      pathStyle: true
      bucketName: backup
      credentials: {accessKey: "${BACKUP_ACCESS_KEY}", secretKey: "${BACKUP_SECRET_KEY}"}
replicationEndpoints:
  - {site: backup, type: aws_s3}
