locationConstraints:
  a: {type: file, sizeLimitGB: 500, details: {mountpaths: [/mnt/a]}}
  b: {type: file, sizeLimitGB: 0.25, details: {mountpaths: [/mnt/b]}}
  c: {type: aws_s3, details: {bucketName: one, credentials: default}}
  d: {type: aws_s3, details: {bucketName: two, credentials: default}}
pools:
  default:
    locations: [local, c, d]
    factor: 3
    writeQuorum: 2
    weights: {c: 2.5}
    autoRebalance: false
    unhealthyThreshold: 0
    dontCleanupTime: 1d
    healInterval: 5s
    reconcileInterval: 12h
  even:
    locations: [a, b]
    placement: spread
    rebalanceInterval: 1h
    rebalanceThreshold: 25%
  tight: {locations: [b, a], placement: pack}
