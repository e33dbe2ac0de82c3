apiVersion: apps/v1
kind: Deployment
metadata:
  name: afterbeat-populator
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
spec:
  # One leads, and the other stands by.
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
  template:
    metadata:
      labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
    spec:
      # Kubernetes would otherwise add AFTERBEAT_* variables for each service of ours.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # It takes up to 3 s to publish the rest of the change log.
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
            matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
      containers:
        - name: populator
          image: afterbeat
          args: [populator]
          env:
            - {name: AFTERBEAT_ADMIN_LISTEN, value: ":8900"}
          envFrom:
            - configMapRef: {name: afterbeat-kafka}
            - secretRef: {name: afterbeat-kafka}
            - secretRef: {name: afterbeat-database}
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
            requests: {cpu: 100m, memory: 64Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: afterbeat-populator
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
spec:
  maxUnavailable: 1
  # A dependency's outage makes every pod unready, which must not keep a node from draining.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: populator}
