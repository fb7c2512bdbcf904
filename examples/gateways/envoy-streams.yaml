# envoy -c examples/gateways/envoy-streams.yaml: port 10000 in front of an upstream on port 3000.
# Condgate checks each request, and ends one that is still open when it loses its grounds.
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: 10000}}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true
                # How long an HTTP/1 client's socket stays open after its stream is ended.
                delayed_close_timeout: 0.2s
                upgrade_configs: [{upgrade_type: websocket}]
                # Some upstreams read X_Condgate_User as X-Condgate-User.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        # A route can add an app, whose policies then apply as well. x-condgate-app would replace it.
                        - match: {prefix: /reports, case_sensitive: false}
                          route: {cluster: upstream, timeout: 0s}
                          typed_per_filter_config:
                            envoy.filters.http.ext_proc:
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExtProcPerRoute
                              overrides: {grpc_initial_metadata: [{key: x-condgate-additional-app, value: reports}]}
                        # By default, Envoy ends a response after 15 seconds.
                        - match: {prefix: /}
                          route: {cluster: upstream, timeout: 0s}
                # Envoy then routes by the same path that the upstream will see.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                http_filters:
                  - name: envoy.filters.http.ext_proc
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_proc.v3.ExternalProcessor
                      failure_mode_allow: false
                      grpc_service: {envoy_grpc: {cluster_name: condgate}}
                      message_timeout: 1s
                      request_attributes: [source.address]
                      # Waiting for the trailers is what keeps the side stream open. Without that line,
                      # a request is checked once and never ended.
                      processing_mode:
                        request_header_mode: SEND
                        response_header_mode: SKIP
                        response_trailer_mode: SEND
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: condgate
      # Each open request holds a stream to Condgate, and the default allows only 1,024.
      circuit_breakers: {thresholds: [{max_requests: 16384, max_pending_requests: 16384}]}
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          # Pings find a Condgate that has frozen or vanished, and its streams then end.
          explicit_http_config: {http2_protocol_options: {connection_keepalive: {interval: 2s, timeout: 2s}}}
      load_assignment:
        cluster_name: condgate
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 50051}}}
    - name: upstream
      # Each request goes on in the version of HTTP that it came in, so gRPC works.
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          use_downstream_protocol_config: {http_protocol_options: {}, http2_protocol_options: {}}
      load_assignment:
        cluster_name: upstream
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
