# What the data folder is served with. The test copies it beside the disks.
locationConstraints:
  east:
    type: aws_s3
    details: {awsEndpoint: "${SITE}", pathStyle: true, bucketName: east, bucketMatch: true, credentials: &keys {accessKey: "${KEY}", secretKey: "${SECRET}"}}
  flat:
    type: aws_s3
    details: {awsEndpoint: "${SITE}", pathStyle: true, bucketName: flat, credentials: *keys}
  disks: {type: file, details: {mountpaths: [disk-a, disk-b], mirror: 2}}
  spare: {type: file, details: {mountpaths: [disk-c]}}
replicationEndpoints:
  - {site: east, type: aws_s3}
  - {site: flat, type: aws_s3, deleteGuard: {limit: 0, window: 1h}}
pools:
  main: {locations: [local, spare, disks], factor: 2, autoRebalance: false, dontCleanupTime: 0}
