# Two API servers on three Redis primaries with three replicas, all on one host, to try it out.
#   NEARSIFT_API_KEY=... docker compose --file docker/compose.cluster.yaml up --build

x-redis: &redis
  image: redis:7.4
  command: >-
    redis-server --cluster-enabled yes --cluster-node-timeout 5000
    --cluster-allow-replica-migration no
    --appendonly yes --maxmemory-policy noeviction
  healthcheck:
    test: [CMD, redis-cli, ping]
    interval: 2s
  restart: unless-stopped

x-api: &api
  build: ..
  environment:
    - NEARSIFT_STORE=redis://10.213.0.11:6379
    - NEARSIFT_REPLICAS=1
    - NEARSIFT_API_KEY
    - NEARSIFT_READ_KEY
  volumes: ["kernels:/data"]
  depends_on:
    join: {condition: service_completed_successfully}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  stop_grace_period: 30s
  restart: unless-stopped

services:
  # Nodes remember each other by address, so theirs must survive a restart.
  redis1: {<<: *redis, volumes: ["redis1:/data"], networks: {default: {ipv4_address: 10.213.0.11}}}
  redis2: {<<: *redis, volumes: ["redis2:/data"], networks: {default: {ipv4_address: 10.213.0.12}}}
  redis3: {<<: *redis, volumes: ["redis3:/data"], networks: {default: {ipv4_address: 10.213.0.13}}}
  redis4: {<<: *redis, volumes: ["redis4:/data"], networks: {default: {ipv4_address: 10.213.0.14}}}
  redis5: {<<: *redis, volumes: ["redis5:/data"], networks: {default: {ipv4_address: 10.213.0.15}}}
  redis6: {<<: *redis, volumes: ["redis6:/data"], networks: {default: {ipv4_address: 10.213.0.16}}}

  # Forms the cluster, the first time only.
  join:
    image: redis:7.4
    command:
      - sh
      - -c
      - >-
        redis-cli -h 10.213.0.11 cluster info | grep -q cluster_slots_assigned:16384 ||
        redis-cli --cluster create 10.213.0.11:6379 10.213.0.12:6379 10.213.0.13:6379
        10.213.0.14:6379 10.213.0.15:6379 10.213.0.16:6379 --cluster-replicas 1 --cluster-yes
    depends_on:
      redis1: &healthy {condition: service_healthy}
      redis2: *healthy
      redis3: *healthy
      redis4: *healthy
      redis5: *healthy
      redis6: *healthy

  api1: {<<: *api, ports: ["127.0.0.1:8000:8000"]}
  api2: {<<: *api, ports: ["127.0.0.1:8001:8000"]}

networks:
  default:
    ipam:
      config: [{subnet: 10.213.0.0/24, ip_range: 10.213.0.128/25}]

volumes: {kernels: {}, redis1: {}, redis2: {}, redis3: {}, redis4: {}, redis5: {}, redis6: {}}
