# imgnfs serving a 2-of-3 fog disk from three S3 servers. With disk.img in IMAGES, which user 65532 may write:
#   export IMAGES=/srv/imgnfs STORE_SECRET=...
#   docker compose run --rm put
#   docker compose up -d
# Three stores on one host show how it works, and protect from nothing: move each to a machine of its own.
name: imgnfs-fog

x-store: &store
  image: docker.io/versity/versitygw:v1.8.0
  restart: unless-stopped
  # Each folder in /data is a bucket.
  command: [--port, ":7070", --quiet, --keep-alive, --health, /health, posix, /data]
  environment:
    ROOT_ACCESS_KEY_ID: imgnfs
    ROOT_SECRET_ACCESS_KEY: ${STORE_SECRET:?set STORE_SECRET for the stores}
  healthcheck:
    test: [CMD, wget, -qO, /dev/null, "http://127.0.0.1:7070/health"]
    interval: 5s

x-imgnfs: &imgnfs
  build: ../..
  image: imgnfs
  environment:
    AWS_ACCESS_KEY_ID: imgnfs
    AWS_SECRET_ACCESS_KEY: ${STORE_SECRET:?set STORE_SECRET for the stores}
    # The put notes here that these keys may go to the three stores.
    XDG_CONFIG_HOME: /var/lib
  volumes:
    - ./config:/etc/imgnfs:ro
    # It will hold disk.fog, and so the only key.
    - ${IMAGES:?set IMAGES to the folder of disk.img}:/srv/imgnfs
    - state:/var/lib/imgnfs
    - cache:/var/cache/imgnfs
  tmpfs:
    - /tmp:mode=1777
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  store1:
    <<: *store
    volumes: ["store1:/data/fog"]
  store2:
    <<: *store
    volumes: ["store2:/data/fog"]
  store3:
    <<: *store
    volumes: ["store3:/data/fog"]

  put:
    <<: *imgnfs
    profiles: [put]
    depends_on:
      store1: {condition: service_healthy}
      store2: {condition: service_healthy}
      store3: {condition: service_healthy}
    command:
      - fog
      - put
      - /srv/imgnfs/disk.img
      - /srv/imgnfs/disk.fog
      - --need=2
      - --store=s3://fog?endpoint=http://store1:7070
      - --store=s3://fog?endpoint=http://store2:7070
      - --store=s3://fog?endpoint=http://store3:7070

  imgnfs:
    <<: *imgnfs
    restart: unless-stopped
    # Any two will do, so it does not wait for their health.
    depends_on: [store1, store2, store3]
    ports:
      - 2049:2049/tcp
      # The status page, which has no login.
      - 127.0.0.1:9049:9049/tcp
    stop_grace_period: 150s

volumes:
  state:
  cache:
  store1:
  store2:
  store3:
