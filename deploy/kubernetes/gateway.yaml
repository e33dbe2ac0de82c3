apiVersion: apps/v1
kind: Deployment
metadata:
  name: afterbeat-gateway
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
spec:
  # All of them serve.
  replicas: 2
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
  template:
    metadata:
      labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
    spec:
      # Kubernetes would otherwise add AFTERBEAT_* variables for each service of ours.
      enableServiceLinks: false
      automountServiceAccountToken: false
      # The pause below, and then the requests in flight. Raise it if single uploads take longer.
      terminationGracePeriodSeconds: 120
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
      containers:
        - name: gateway
          image: afterbeat
          args: [gateway]
          env:
            - {name: AFTERBEAT_ADMIN_LISTEN, value: ":8900"}
            - {name: AFTERBEAT_LISTEN, value: ":8000"}
            - {name: AFTERBEAT_CONFIG, value: /etc/afterbeat/afterbeat.yaml}
            - {name: AFTERBEAT_DATA_DIR, value: /var/lib/afterbeat}
          envFrom:
            - secretRef: {name: afterbeat-gateway}
            - secretRef: {name: afterbeat-database}
            - secretRef: {name: afterbeat-service}
          ports:
            - {name: s3, containerPort: 8000}
            - {name: admin, containerPort: 8900}
          livenessProbe:
            httpGet: {path: /healthz, port: admin}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: admin}
            periodSeconds: 5
            timeoutSeconds: 5
          resources:
            requests: {cpu: 500m, memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          lifecycle:
            # SIGTERM closes the listener at once, so the services get time to drop the pod first.
            preStop:
              sleep: {seconds: 5}
          volumeMounts:
            - {name: config, mountPath: /etc/afterbeat, readOnly: true}
            - {name: data, mountPath: /var/lib/afterbeat}
      volumes:
        - name: config
          configMap: {name: afterbeat-config}
        # It holds nothing of value while the credentials are given and buckets live on shared storage.
        - name: data
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: afterbeat-gateway
  labels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
spec:
  maxUnavailable: 1
  # A dependency's outage makes every pod unready, which must not keep a node from draining.
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {app.kubernetes.io/name: afterbeat, app.kubernetes.io/component: gateway}
