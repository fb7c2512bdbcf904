# NOT RUN in a cluster; the tests send Condgate the headers that ingress-nginx does. That project is retired.
# In the chart's values: gateway.forwardAuth: ingress-nginx, and gateway.trustedHops: 0.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: wiki
  annotations:
    nginx.ingress.kubernetes.io/auth-url: http://condgate.condgate.svc.cluster.local:8080/v1/forward-auth
    nginx.ingress.kubernetes.io/auth-response-headers: X-Condgate-Decision,X-Condgate-Decision-Id,X-Condgate-User,X-Condgate-App,X-Condgate-Device,X-Condgate-Session
spec:
  ingressClassName: nginx
  rules:
    - host: wiki.example.com
      http:
        paths:
          - path: /
            pathType: Prefix
            backend: {service: {name: wiki, port: {number: 3000}}}
