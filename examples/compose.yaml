# NOT RUN under Docker. The tests run the same image, read-only, under containerd.
# docker compose -f examples/compose.yaml up --wait
services:
  condgate:
    build: ..
    command: [serve, /policies, "--grpc=0.0.0.0:50051"]
    read_only: true
    cap_drop: [ALL]
    volumes: ["./starter/policies:/policies:ro"]
    ports: ["127.0.0.1:50051:50051"]
    # The image's own check runs `condgate health`. An app waits for it with
    # `depends_on: {condgate: {condition: service_healthy}}`.
