# Untested: this image has never been built. docs/install.md says how to run it.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN make build && mkdir /empty

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /src/bin/tscache /tscache
COPY --from=build --chown=65532:65532 /empty /data
COPY --from=build --chown=65532:65532 /empty /tmp
USER 65532:65532
# Loopback inside a container cannot be reached. Publish the ports only where they should be.
ENV XDG_CACHE_HOME=/data TSCACHE_LISTEN=:11211 TSCACHE_ADMIN=:11280
VOLUME /data
EXPOSE 11211 11280
ENTRYPOINT ["/tscache"]
CMD ["serve"]
