version: 1
x-keys: &keys {accessKey: FAKEACCESSKEY, secretKey: "${SECRET}"}
locationConstraints:
  aws:
    type: aws_s3
    sizeLimitGB: 500
    zone: east
    details:
      awsEndpoint: s3.example.com:8443
      https: true
      region: eu-west-1
      bucketName: backup
      bucketMatch: true
      pathStyle: true
      caFile: ca.pem
      storageClass: STANDARD_IA
      serverSideEncryption: aws:kms
      kmsKeyId: alias/fake
      credentials: {accessKey: FAKEACCESSKEY, secretKey: "${SECRET}", sessionToken: fake-token}
  profile: {type: aws_s3, details: {bucketName: second, credentialsProfile: backup}}
  chain: {type: aws_s3, details: {bucketName: third, credentials: default}}
  azure:
    type: azure
    details:
      azureStorageEndpoint: https://blob.example.com
      azureStorageAccountName: account
      azureStorageAccessKey: fakefake
      azureContainerName: backup
      bucketMatch: true
  google:
    type: gcp
    details: {gcpEndpoint: storage.example.com, https: false, bucketName: backup, bucketMatch: true, credentials: {keyFile: google-key.json}}
  inline:
    type: gcp
    details:
      bucketName: second
      credentials: {key: '{"type": "service_account", "client_email": "fake@example.com", "private_key": "fake"}'}
  disks: {type: file, sizeLimitGB: 0.5, details: {mountpaths: [/mnt/a, /mnt/b], mirror: 2}}
  rack: {type: node}
replicationEndpoints:
  - {site: aws, type: aws_s3, bandwidthLimit: 50MB/s, deleteGuard: {limit: 1000, window: 10m}}
  - {site: azure, type: azure, default: true}
  - {site: google, type: gcp}
  - {site: paris, servers: ["https://paris.example.com:8000"], credentials: *keys, caFile: ca.pem, zone: west, compareInterval: 1h}
pools:
  hashed:
    locations: [disks, chain, rack]
    factor: 3
    writeQuorum: 2
    placement: hrw
    weights: {chain: 2.5}
    autoRebalance: false
    unhealthyThreshold: 5m
    dontCleanupTime: 1d
    healInterval: 30s
    reconcileInterval: 12h
  even: {locations: [disks, aws], placement: spread, rebalanceInterval: 1h, rebalanceThreshold: 25%}
  packed: {locations: [local, profile], placement: pack}
  grown: {nodes: true}
