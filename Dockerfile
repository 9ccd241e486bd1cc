FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -ldflags='-s -w' -o /pgherald ./cmd/pgherald

# The base holds CA certificates and time zones, and no shell.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /pgherald /usr/local/bin/pgherald
COPY LICENSE /usr/share/doc/pgherald/LICENSE
# Numeric, so that Kubernetes can verify runAsNonRoot.
USER 65532:65532
# The ops listener is on loopback unless PGHERALD_OPS_LISTEN says otherwise.
EXPOSE 9464
ENTRYPOINT ["/usr/local/bin/pgherald"]
CMD ["run"]
