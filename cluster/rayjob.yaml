# A sweep as a RayJob of KubeRay 1.5.1 or later. It needs an image with asmr installed, and wget for KubeRay's probes
# (replace ASMR_IMAGE), and a ReadWriteMany volume claim named asmr. This file has not been run on Kubernetes.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: asmr-sweep
spec:
  # With --resume, a job that is started again goes on where the last one stopped.
  entrypoint: asmr sweep smoke -o /data/smoke --resume
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  runtimeEnvYAML: |
    env_vars:
      ASMR_CACHE: /data/cache
      OPENBLAS_NUM_THREADS: "1"
  rayClusterSpec:
    rayVersion: "2.61.0"
    # KubeRay keeps the token in a Secret.
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        disable-usage-stats: "true"
      template:
        spec:
          containers:
            - name: head
              image: ASMR_IMAGE
              # KubeRay runs this before `ray start`. Without the file, the head asks cloud metadata addresses.
              command: ["test -e ~/ray_bootstrap_config.yaml || echo '{}' > ~/ray_bootstrap_config.yaml"]
              env:
                - {name: RAY_USAGE_STATS_ENABLED, value: "0"}
                # Otherwise the head still reports that the statistics are off.
                - {name: RAY_USAGE_STATS_REPORT_URL, value: none}
              resources:
                limits: {cpu: "2", memory: 8Gi}
              volumeMounts:
                - {name: data, mountPath: /data}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: asmr}
    workerGroupSpecs:
      - groupName: trials
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            containers:
              - name: worker
                image: ASMR_IMAGE
                resources:
                  limits: {cpu: "8", memory: 24Gi}
                volumeMounts:
                  - {name: data, mountPath: /data}
            volumes:
              - name: data
                persistentVolumeClaim: {claimName: asmr}
