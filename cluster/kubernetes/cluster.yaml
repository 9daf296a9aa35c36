# A scheduler, workers, and a driver that runs one study. First push the image that Dockerfile
# builds and put its name in the three places below; then:
#   ../make-certificate.sh tls
#   kubectl create secret tls ruindist-tls --cert tls/tls.crt --key tls/tls.key
#   kubectl create configmap ruindist-study --from-file study.toml
#   kubectl apply -f cluster.yaml
#   kubectl logs -f job/ruindist-driver
apiVersion: v1
kind: Service
metadata: {name: ruindist-scheduler}
spec:
  selector: {app: ruindist-scheduler}
  ports: [{port: 8786}]
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: ruindist-scheduler}
spec:
  selector: {matchLabels: {app: ruindist-scheduler}}
  template:
    metadata: {labels: {app: ruindist-scheduler}}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      volumes: [{name: tls, secret: {secretName: ruindist-tls}}]
      containers:
        - name: scheduler
          image: ruindist
          command: [dask, scheduler, --protocol=tls, --port=8786, --no-dashboard,
                    "--dashboard-address=127.0.0.1:0", --tls-ca-file=/tls/tls.crt,
                    --tls-cert=/tls/tls.crt, --tls-key=/tls/tls.key]
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
          resources: {requests: {cpu: "1", memory: 1Gi}}
---
apiVersion: apps/v1
kind: Deployment
metadata: {name: ruindist-worker}
spec:
  replicas: 10
  selector: {matchLabels: {app: ruindist-worker}}
  template:
    metadata: {labels: {app: ruindist-worker}}
    spec:
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      volumes: [{name: tls, secret: {secretName: ruindist-tls}}]
      containers:
        - name: worker
          image: ruindist
          command: [dask, worker, "tls://ruindist-scheduler:8786", --nthreads=4, --no-nanny,
                    --no-dashboard, "--dashboard-address=127.0.0.1:0", --tls-ca-file=/tls/tls.crt,
                    --tls-cert=/tls/tls.crt, --tls-key=/tls/tls.key]
          volumeMounts: [{name: tls, mountPath: /tls, readOnly: true}]
          resources: {requests: {cpu: "4", memory: 1Gi}}
---
apiVersion: v1
kind: ConfigMap
metadata: {name: ruindist-cluster}
data:
  cluster.toml: |
    type = "scheduler"
    address = "tls://ruindist-scheduler:8786"
    wait = 1800
    tls = { ca_file = "/tls/tls.crt", cert = "/tls/tls.crt", key = "/tls/tls.key" }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: ruindist-results}
spec:
  accessModes: [ReadWriteOnce]
  resources: {requests: {storage: 10Gi}}
---
apiVersion: batch/v1
kind: Job
metadata: {name: ruindist-driver}
spec:
  backoffLimit: 10  # each new attempt resumes
  template:
    spec:
      restartPolicy: OnFailure
      automountServiceAccountToken: false
      securityContext: {runAsNonRoot: true, fsGroup: 1000}
      volumes:
        - {name: tls, secret: {secretName: ruindist-tls}}
        - {name: study, configMap: {name: ruindist-study}}
        - {name: cluster, configMap: {name: ruindist-cluster}}
        - {name: results, persistentVolumeClaim: {claimName: ruindist-results}}
      containers:
        - name: driver
          image: ruindist
          command: [ruindist, run, /study/study.toml, --output=/results/result.zarr,
                    --cluster=/cluster/cluster.toml]
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
            - {name: study, mountPath: /study}
            - {name: cluster, mountPath: /cluster}
            - {name: results, mountPath: /results}
          resources: {requests: {cpu: "1", memory: 2Gi}}
