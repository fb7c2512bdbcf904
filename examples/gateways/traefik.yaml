# traefik --entryPoints.web.address=127.0.0.1:10000 --entryPoints.web.http.aliasHeadersStrategy=delete --providers.file.filename=examples/gateways/traefik.yaml
# In gateway.yaml: forwardAuth: traefik
http:
  routers:
    all: {rule: "PathPrefix(`/`)", middlewares: [condgate], service: upstream}
  middlewares:
    condgate:
      forwardAuth:
        address: http://127.0.0.1:8080/v1/forward-auth
        trustForwardHeader: false
        authResponseHeaders:
          - X-Condgate-Decision
          - X-Condgate-Decision-Id
          - X-Condgate-User
          - X-Condgate-App
          - X-Condgate-Device
          - X-Condgate-Session
  services:
    upstream:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
