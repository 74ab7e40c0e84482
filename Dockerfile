# Any image with Go 1.26 or later, a shell and CA certificates will do.
ARG BUILDER=docker.io/library/golang:1.26

# Go cross-compiles, so this stage runs on the building machine's own processor.
FROM --platform=$BUILDPLATFORM $BUILDER AS build
ARG TARGETARCH TARGETVARIANT VERSION
WORKDIR /src
COPY . .
RUN --mount=type=cache,target=/go/pkg/mod --mount=type=cache,target=/root/.cache/go-build \
    if [ "$TARGETARCH" = arm ]; then export GOARM="${TARGETVARIANT#v}"; fi && \
    CGO_ENABLED=0 GOOS=linux GOARCH="$TARGETARCH" \
    go build -trimpath -ldflags "-s -w -X main.release=$VERSION" -o /out/root/usr/bin/imgnfs ./cmd/imgnfs
RUN mkdir -m 1777 /out/root/tmp && \
    mkdir -p /out/var/lib/imgnfs /out/var/cache/imgnfs /out/root/usr/share/doc/imgnfs /out/root/etc/ssl/certs && \
    cp /etc/ssl/certs/ca-certificates.crt /out/root/etc/ssl/certs/ && \
    cp LICENSE /out/root/usr/share/doc/imgnfs/

# The program has the time zones built in, so TZ and --timezone work with no files.
FROM scratch
LABEL org.opencontainers.image.title=imgnfs \
      org.opencontainers.image.description="NFS server for disk images and card readers" \
      org.opencontainers.image.licenses=Apache-2.0
COPY --from=build /out/root /
COPY --from=build --chown=65532:65532 /out/var /var
USER 65532:65532
ENV PATH=/usr/bin XDG_STATE_HOME=/var/lib XDG_CACHE_HOME=/var/cache
EXPOSE 2049/tcp 2049/udp 111/tcp 111/udp 9049/tcp
# A compressed image is unpacked before the server is ready.
HEALTHCHECK --interval=30s --timeout=10s --start-period=30m CMD ["/usr/bin/imgnfs", "health"]
ENTRYPOINT ["/usr/bin/imgnfs"]
CMD ["serve", "--exports=/etc/imgnfs/exports", "--listen=0.0.0.0:2049", "--metrics=0.0.0.0:9049"]
