# envoy -c examples/gateways/browser/envoy.yaml: port 10000, with oauth2-proxy on port 4180.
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
                upgrade_configs: [{upgrade_type: websocket}]
                # Some upstreams read X_Condgate_User as X-Condgate-User.
                common_http_protocol_options: {headers_with_underscores_action: DROP_HEADER}
                route_config:
                  virtual_hosts:
                    - name: all
                      domains: ["*"]
                      routes:
                        - match: {prefix: /oauth2/}
                          route: {cluster: oauth2-proxy}
                          typed_per_filter_config:
                            session: &unchecked
                              "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthzPerRoute
                              disabled: true
                            envoy.filters.http.ext_authz: *unchecked
                        - match: {prefix: /}
                          route: {cluster: upstream}
                          # A page in a cache would open without a check.
                          response_headers_to_add:
                            - {header: {key: cache-control, value: no-store}, append_action: OVERWRITE_IF_EXISTS_OR_ADD}
                local_reply_config:
                  mappers:
                    - filter: {status_code_filter: {comparison: {op: EQ, value: {default_value: 503, runtime_key: unused}}}}
                      body: {inline_string: "This page cannot be opened right now. Try again in a moment."}
                # Envoy then routes by the same path that the upstream will see.
                normalize_path: true
                merge_slashes: true
                path_with_escaped_slashes_action: REJECT_REQUEST
                http_filters:
                  # Turns a browser's session into its token.
                  - name: session
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      status_on_error: {code: ServiceUnavailable}
                      allowed_headers: {patterns: [{exact: cookie}]}
                      http_service:
                        server_uri: {uri: "http://127.0.0.1:4180", cluster: oauth2-proxy, timeout: 5s}
                        authorization_response:
                          allowed_upstream_headers: {patterns: [{exact: authorization}]}
                          allowed_client_headers_on_success: {patterns: [{exact: set-cookie}]}
                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      transport_api_version: V3
                      failure_mode_allow: false
                      status_on_error: {code: ServiceUnavailable}
                      grpc_service: {envoy_grpc: {cluster_name: condgate}, timeout: 1s}
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
  clusters:
    - name: condgate
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http2_protocol_options: {}}
      load_assignment:
        cluster_name: condgate
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 50051}}}
    - name: upstream
      load_assignment:
        cluster_name: upstream
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 3000}}}
    - name: oauth2-proxy
      load_assignment:
        cluster_name: oauth2-proxy
        endpoints:
          - lb_endpoints:
              - endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: 4180}}}
