# condgate serve examples/starter/policies --gateway examples/gateways/browser/gateway.yaml
issuers:
  # For Entra: https://login.microsoftonline.com/<tenant id>/v2.0, and your API's client id.
  - issuer: http://localhost:8090
    audiences: [wiki]
# The token's audience is the app that the policies name.
appFromAudience: true
apps:
  # The app's own policies apply here too, and so do those that target the context c1.
  - {pathPrefix: /admin, authContexts: [c1]}
# nginx, caddy or traefik. Envoy needs no setting.
forwardAuth: nginx
# No load balancer stands in front of the gateway.
trustedHops: 0
# Where a browser is sent to sign in or step up, and whom a denial page sends people to.
signIn: {url: /oauth2/start, contact: helpdesk@example.com}
