# Two sites: a store in the rack, and AWS.
version: 1
locationConstraints:
  rack:
    type: aws_s3
    details:
      awsEndpoint: http://127.0.0.1:7480
      bucketName: backup
      bucketMatch: true
      pathStyle: true
      credentials: {accessKey: "${KEY}", secretKey: "${SECRET}"}
  aws-eu:
    type: aws_s3
    details:
      region: eu-west-1
      bucketName: archive
      credentials:
        accessKey: AKIAEXAMPLE
        secretKey: literal/secret+text
replicationEndpoints:
  - {site: rack, type: aws_s3}
  - site: aws-eu
    type: aws_s3
    default: true
