# condgate serve --policies examples/starter/policies --gateway examples/gateways/gateway.yaml
issuers:
  # For Entra: https://login.microsoftonline.com/<tenant id>/v2.0, and your API's client id.
  - issuer: http://localhost:8090
    audiences: [wiki]
    alwaysSends: [groups, roles]
    stepUp:
      - {acr: c1, controls: [mfa]}
apps:
  - {id: wiki, pathPrefix: /}
  - {id: wiki-admin, pathPrefix: /admin}
# nginx, caddy or traefik. Envoy needs no setting.
forwardAuth: nginx
trustedProxies: [127.0.0.1]
