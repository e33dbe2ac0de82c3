apiVersion: apps/v1
kind: Deployment
metadata:
  name: afterbeat-processor
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
spec:
  # Any beyond the number of partitions stand idle.
  replicas: 3
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
  template:
    metadata:
      labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
    spec:
      # Kubernetes would otherwise add AFTERBEAT_* variables for each service of ours.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # Running tasks get 10 s. It then commits its offsets and leaves its groups.
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
      containers:
        - name: processor
          image: afterbeat
          args: [processor]
          env:
            - {name: AFTERBEAT_ADMIN_LISTEN, value: ":8900"}
            - {name: AFTERBEAT_GATEWAY_URL, value: "http://afterbeat:8000"}
          envFrom:
            - configMapRef: {name: afterbeat-kafka}
            - secretRef: {name: afterbeat-kafka}
            - secretRef: {name: afterbeat-service}
          ports:
            - {name: admin, containerPort: 8900}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 250m, memory: 128Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: afterbeat-processor
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
spec:
  maxUnavailable: 1
  # A dependency's outage makes every pod unready, which must not keep a node from draining.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: processor}
