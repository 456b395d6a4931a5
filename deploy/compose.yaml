# Four routers in a ring, watched by Prometheus and Grafana. See docs/containers.md.
name: routed

x-router: &router
  image: localhost/routed
  cap_drop: [ALL]
  cap_add: [NET_ADMIN, NET_RAW] # NET_RAW is for ping and --igmp
  read_only: true
  sysctls:
    - net.ipv4.ip_forward=1
    - net.ipv4.conf.all.rp_filter=0
    - net.ipv4.conf.all.ignore_routes_with_linkdown=1
    # These spread flows over equal paths, and need Linux 5.14. Where several routers on a path have
    # a choice, also give each its own net.ipv4.fib_multipath_hash_seed, which needs Linux 6.11.
    - net.ipv4.fib_multipath_hash_policy=3
    - net.ipv4.fib_multipath_hash_fields=55
  # Without its default route, a router cannot reach the others by way of the host.
  # It sends from its loopback address, as podman masquerades those of the links.
  # A bridge keeps the carrier when a link fails, so it takes quick hellos to notice.
  entrypoint:
    - sh
    - -ec
    - |
      ip address replace "$$0" dev lo
      ip route flush exact 0.0.0.0/0
      exec routed run 100.64.0.0/10 --source loopback --hello-interval 70ms --metrics :9464 "$$@"

services:
  r1:
    <<: *router
    build:
      context: ..
      dockerfile: deploy/Containerfile
    command: [10.0.0.1, --router-id=r1]
    networks: [r1-r2, r4-r1, monitoring]
  r2:
    <<: *router
    command: [10.0.0.2, --router-id=r2]
    networks: [r1-r2, r2-r3, monitoring]
  r3:
    <<: *router
    command: [10.0.0.3, --router-id=r3]
    networks: [r2-r3, r3-r4, monitoring]
  r4:
    <<: *router
    command: [10.0.0.4, --router-id=r4, --cost=100.64.0.0/10=5]
    networks: [r3-r4, r4-r1, monitoring]

  prometheus:
    image: docker.io/prom/prometheus:v2.53.0
    networks: [monitoring]
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro,z"]
  grafana:
    image: docker.io/grafana/grafana-oss:11.1.0
    networks: [monitoring]
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/routed.json
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro,z
      - ./grafana/dashboards:/etc/grafana/dashboards:ro,z

networks:
  r1-r2: { ipam: { config: [subnet: 100.64.1.0/24] } }
  r2-r3: { ipam: { config: [subnet: 100.64.2.0/24] } }
  r3-r4: { ipam: { config: [subnet: 100.64.3.0/24] } }
  r4-r1: { ipam: { config: [subnet: 100.64.4.0/24] } }
  monitoring: {}
