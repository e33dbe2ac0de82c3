# S3 for clients, and the backbeat routes for processors.
apiVersion: v1
kind: Service
metadata:
  name: afterbeat
  labels: {app.kubernetes.io/name: afterbeat}
spec:
  selector: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
  ports:
    - {name: s3, port: 8000, targetPort: s3}
---
# The admin API has a service of its own, so that exposing S3 does not expose it.
apiVersion: v1
kind: Service
metadata:
  name: afterbeat-admin
  labels: {app.kubernetes.io/name: afterbeat}
spec:
  selector: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
  ports:
    - {name: admin, port: 8900, targetPort: admin}
---
# Lists every pod for Prometheus, also one that is not ready: that is when its metrics matter most.
apiVersion: v1
kind: Service
metadata:
  name: afterbeat-metrics
  labels: {app.kubernetes.io/name: afterbeat}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {app.kubernetes.io/name: afterbeat}
  ports:
    - {name: metrics, port: 8900, targetPort: admin}
