replicas: 2
image: your-app # asks Condgate on 127.0.0.1:50051
args: []

condgate:
  sidecar: {enabled: true}
  store:
    type: nats
    nats: {url: "nats://nats:4222"}
  # Add `gateway` with your issuer, so that the app can send its tokens to Authorize.
