# traefik --entryPoints.web.address=127.0.0.1:10000 --providers.file.filename=examples/gateways/traefik.yaml
# In gateway.yaml: forwardAuth: traefik
http:
  routers:
    all: {rule: "PathPrefix(`/`)", middlewares: [lookalikes, condgate], service: upstream}
  middlewares:
    # Some upstreams read these as our headers. Condgate refuses any other such spelling.
    lookalikes:
      headers:
        customRequestHeaders:
          X_Condgate_Decision: ""
          X_Condgate_Decision_Id: ""
          X_Condgate_User: ""
          X_Condgate_App: ""
          X_Condgate_Device: ""
          X_Condgate_Session: ""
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
