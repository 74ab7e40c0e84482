# imgnfs with Prometheus and Grafana. List the images in config/exports, then:
#   IMAGES=/srv/imgnfs GRAFANA_PASSWORD=... docker compose up -d
name: imgnfs

services:
  imgnfs:
    build: ../..
    image: imgnfs
    restart: unless-stopped
    ports:
      - 2049:2049/tcp
      # The status page, which has no login.
      - 127.0.0.1:9049:9049/tcp
    environment:
      # The zone of FAT's times.
      TZ: ${TZ:-UTC}
    volumes:
      # The folder, because an editor replaces the file and a mount of that would keep the old one.
      - ./config:/etc/imgnfs:ro
      - ${IMAGES:?set IMAGES to the folder of the disk images}:/srv/imgnfs
      - state:/var/lib/imgnfs
      - unpacked:/var/cache/imgnfs
    tmpfs:
      - /tmp:mode=1777
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # A stop gives a slow disk two minutes.
    stop_grace_period: 150s

  prometheus:
    image: docker.io/prom/prometheus:v3.5.0
    restart: unless-stopped
    ports:
      - 127.0.0.1:9090:9090/tcp
    volumes:
      - ../prometheus:/etc/prometheus:ro
      - prometheus:/prometheus

  grafana:
    image: docker.io/grafana/grafana:12.1.0
    restart: unless-stopped
    depends_on: [prometheus]
    ports:
      - 127.0.0.1:3000:3000/tcp
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set GRAFANA_PASSWORD for the user admin}
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/imgnfs.json
    volumes:
      - ../grafana/provisioning/datasources:/etc/grafana/provisioning/datasources:ro
      - ../grafana/provisioning/dashboards:/etc/grafana/provisioning/dashboards:ro
      - ../grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana

volumes:
  state:
  unpacked:
  prometheus:
  grafana:
