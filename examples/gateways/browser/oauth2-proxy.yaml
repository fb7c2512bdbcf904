# oauth2-proxy --alpha-config examples/gateways/browser/oauth2-proxy.yaml --config examples/gateways/browser/oauth2-proxy.cfg
# It needs OAUTH2_PROXY_COOKIE_SECRET (`openssl rand -hex 16`) and CLIENT_SECRET in its environment.
# For Envoy, Caddy and Traefik. It only holds the session. Condgate decides every request.
server: {bindAddress: "127.0.0.1:4180"}
providers:
  - id: issuer
    provider: oidc
    clientID: wiki
    clientSecret: ${CLIENT_SECRET}
    # For Entra, name a scope of your API, or the access token is for Graph: openid api://<client id>/access
    scope: openid
    code_challenge_method: S256
    oidcConfig: {issuerURL: "http://localhost:8090", emailClaim: sub, audienceClaims: [aud]}
    loginURLParameters:
      - {name: claims, allow: [{pattern: '^\{"access_token":'}]}
      - {name: acr_values, allow: [{pattern: '^[\w .:/-]+$'}]}
      - {name: max_age, allow: [{pattern: '^[0-9]+$'}]}
upstreamConfig:
  proxyRawPath: true
  upstreams:
    - {id: next, path: /, static: true, staticCode: 200}
injectResponseHeaders:
  - name: Authorization
    values: [{claimSource: {claim: access_token, prefix: "Bearer "}}]
