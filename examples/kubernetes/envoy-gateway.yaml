# NOT RUN: written from Envoy Gateway's API reference, and never applied to a cluster.
# It assumes `helm install condgate` in the namespace of the HTTPRoute `wiki`.
# The check runs before Envoy Gateway's own OIDC and JWT filters, unless EnvoyProxy.filterOrder moves it.
#
# Policies on locations need the client's own address. Leave the EnvoyProxy's `envoyService.externalTrafficPolicy`
# at `Local`. Behind a load balancer that adds X-Forwarded-For, list it in `trustedProxies` under `gateway` in
# the chart's values. For one that speaks the PROXY protocol, switch that on in a ClientTrafficPolicy.
apiVersion: gateway.envoyproxy.io/v1alpha1
kind: SecurityPolicy
metadata: {name: condgate}
spec:
  targetRefs:
    - {group: gateway.networking.k8s.io, kind: HTTPRoute, name: wiki}
  extAuth:
    failOpen: false
    grpc:
      backendRefs: [{name: condgate, port: 50051}]
