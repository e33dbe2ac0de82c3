FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -ldflags='-s -w' -o /out/afterbeat ./cmd/afterbeat
RUN mkdir -p /out/writable/data /out/writable/shared /out/writable/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/afterbeat /usr/local/bin/afterbeat
# A new volume takes the owner of the folder that it is mounted on. /shared is for a location of
# type file that several gateways mount.
COPY --from=build --chown=65532:65532 /out/writable/ /
USER 65532:65532
WORKDIR /data
# In a container, which ports are published decides who can connect.
ENV AFTERBEAT_DATA_DIR=/data AFTERBEAT_LISTEN=0.0.0.0:8000 AFTERBEAT_ADMIN_LISTEN=0.0.0.0:8900
EXPOSE 8000 8900
ENTRYPOINT ["/usr/local/bin/afterbeat"]
CMD ["up"]
