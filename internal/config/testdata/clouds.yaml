locationConstraints:
  aws:
    type: aws_s3
    details:
      bucketName: backup
      credentialsProfile: backup
      storageClass: standard_ia
      serverSideEncryption: aws:kms
      kmsKeyId: alias/backup
  blue:
    type: azure
    details:
      azureStorageEndpoint: http://127.0.0.1:10000/account/
      azureStorageAccountName: account
      azureStorageAccessKey: ${SECRET}=
      azureContainerName: backup
      bucketMatch: true
  google:
    type: gcp
    details:
      gcpEndpoint: storage.googleapis.com
      bucketName: backup
      credentials: default
  nfs:
    type: file
    details: {mountpaths: [/mnt/shared], mirror: 1}
replicationEndpoints:
  - {site: aws, type: aws_s3}
  - {site: blue, type: azure}
  - {site: google, type: gcp}
pools:
  default: {locations: [aws], factor: 1}
  near: {locations: [local]}
