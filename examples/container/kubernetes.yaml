# Two services on one Postgres store. Push the image of the Dockerfile, name it below, then:
#   kubectl create secret generic jobscope --from-literal=JOBSCOPE_STORE=postgres://… --from-literal=JOBSCOPE_TOKEN=…
#   kubectl apply --filename kubernetes.yaml
apiVersion: apps/v1
kind: Deployment
metadata:
  name: jobscope
spec:
  replicas: 2
  selector:
    matchLabels: { app: jobscope }
  template:
    metadata:
      labels: { app: jobscope }
    spec:
      # The drain, the longest grace, and time to record the outcomes.
      terminationGracePeriodSeconds: 90
      # These would pass variables such as JOBSCOPE_PORT to every job.
      enableServiceLinks: false
      automountServiceAccountToken: false
      containers:
        - name: jobscope
          image: registry.example.com/jobscope:0.2.0
          envFrom:
            - secretRef: { name: jobscope }
          ports:
            - { name: http, containerPort: 7410 }
          # /healthz needs the token, and an httpGet probe cannot read a secret.
          readinessProbe:
            exec:
              command:
                - node
                - --eval
                - >-
                  fetch("http://127.0.0.1:7410/healthz", { headers: { authorization: "Bearer " + process.env.JOBSCOPE_TOKEN } })
                  .then(({ ok }) => process.exit(ok ? 0 : 1))
            periodSeconds: 10
            timeoutSeconds: 5
          # Not /healthz: a restart during an outage of the store would run finished jobs again.
          livenessProbe:
            tcpSocket: { port: http }
            initialDelaySeconds: 30
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 1Gi }
          securityContext:
            runAsNonRoot: true
            allowPrivilegeEscalation: false
            capabilities: { drop: [ALL] }
---
apiVersion: v1
kind: Service
metadata:
  name: jobscope
spec:
  selector: { app: jobscope }
  ports:
    - { name: http, port: 7410, targetPort: http }
