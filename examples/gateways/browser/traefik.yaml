# traefik --entryPoints.web.address=127.0.0.1:10000 --providers.file.filename=examples/gateways/browser/traefik.yaml
# In gateway.yaml: forwardAuth: traefik
http:
  routers:
    sign-in: {rule: "PathPrefix(`/oauth2/`)", priority: 3, service: oauth2-proxy}
    # An API client brings its own token. A browser's comes from its session.
    api: {rule: "HeaderRegexp(`Authorization`, `.`)", priority: 2, middlewares: [unavailable, lookalikes, condgate, uncached], service: upstream}
    browser: {rule: "PathPrefix(`/`)", priority: 1, middlewares: [unavailable, lookalikes, session, condgate, uncached], service: upstream}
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
    # A page in a cache would open without a check.
    uncached:
      headers:
        customResponseHeaders: {Cache-Control: no-store}
    # Traefik answers 500 when it cannot reach Condgate or oauth2-proxy, and cannot tell that from the
    # upstream's own 500. It has no pages of its own: name a service of yours here to give this one words.
    unavailable:
      errors: {status: ["500"], statusRewrites: {"500": 503}, service: nothing, query: /}
    session:
      forwardAuth:
        address: http://127.0.0.1:4180/oauth2/auth
        trustForwardHeader: false
        authResponseHeaders: [Authorization]
        addAuthCookiesToResponse: [_oauth2_proxy, _oauth2_proxy_0, _oauth2_proxy_1, _oauth2_proxy_2, _oauth2_proxy_3]
    condgate:
      forwardAuth:
        address: http://127.0.0.1:8080/v1/forward-auth
        trustForwardHeader: false
        preserveLocationHeader: true
        authResponseHeaders:
          - X-Condgate-Decision
          - X-Condgate-Decision-Id
          - X-Condgate-User
          - X-Condgate-App
          - X-Condgate-Device
          - X-Condgate-Session
  services:
    nothing:
      loadBalancer: {servers: []}
    upstream:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:3000"}]
    oauth2-proxy:
      loadBalancer:
        servers: [{url: "http://127.0.0.1:4180"}]
