//! Envoy's `ext_authz`, called directly.

use envoy_types::ext_authz::v3::pb::{CheckRequest, CheckResponse};
use envoy_types::pb::envoy::config::core::v3::{SocketAddress, address};
use serde_json::json;
use tonic::Code;

use super::*;

/// `message` need not be a check request.
fn check(server: &Server, message: impl prost::Message + 'static) -> Code {
    let answer: CheckResponse = server
        .call("/envoy.service.auth.v3.Authorization/Check", message)
        .unwrap();
    Code::from(answer.status.unwrap().code)
}

fn from_peer(peer: &str, forwarded_for: &str) -> CheckRequest {
    let mut check = CheckRequest::default();
    let attributes = check.attributes.get_or_insert_default();
    let socket = SocketAddress {
        address: peer.to_owned(),
        ..SocketAddress::default()
    };
    let source = attributes.source.get_or_insert_default();
    source.address.get_or_insert_default().address = Some(address::Address::SocketAddress(socket));
    let request = attributes.request.get_or_insert_default();
    let http = request.http.get_or_insert_default();
    http.path = "/".to_owned();
    http.headers.insert(
        "authorization".to_owned(),
        format!("Bearer {}", token(json!({}))),
    );
    http.headers
        .insert("x-forwarded-for".to_owned(), forwarded_for.to_owned());
    check
}

#[test]
fn the_client_address_comes_from_trusted_proxies_alone() {
    let elsewhere =
        json!({"locations": {"includeLocations": ["All"], "excludeLocations": ["office"]}});
    let policies = json!([{"id": "office", "ipRanges": ["203.0.113.9/32"]}, block("p", elsewhere)]);
    let gateway = Gateway::new(policies, json!({"trustedProxies": ["10.0.0.0/8"]}));
    for (peer, forwarded_for, expected) in [
        ("10.0.0.5", "198.51.100.7, 203.0.113.9", Code::Ok),
        ("10.0.0.5", "203.0.113.9, 10.0.0.6", Code::Ok),
        (
            "10.0.0.5",
            "203.0.113.9, 198.51.100.7",
            Code::PermissionDenied,
        ),
        ("10.0.0.5", "203.0.113.9, junk", Code::PermissionDenied),
        ("198.51.100.7", "203.0.113.9", Code::PermissionDenied),
        ("203.0.113.9", "198.51.100.7", Code::Ok),
    ] {
        assert_eq!(
            check(&gateway.server, from_peer(peer, forwarded_for)),
            expected,
            "{peer} for {forwarded_for}"
        );
    }
}

#[test]
fn an_unconfigured_or_unreadable_check_is_a_denial_and_no_error() {
    let gateway = Gateway::new(nobody(), json!({}));
    let unconfigured = Server::start(&[&gateway.folder.path("policies.json")]);
    let good = from_peer("10.0.0.5", "203.0.113.9");
    assert_eq!(check(&gateway.server, good.clone()), Code::Ok);
    assert_eq!(check(&unconfigured, good), Code::PermissionDenied);
    assert_eq!(unconfigured.get("http", "/v1/forward-auth").status, 403);
    for server in [&gateway.server, &unconfigured] {
        assert_eq!(check(server, ()), Code::PermissionDenied);
        // These bytes are sent as the first field, where the attributes belong.
        assert_eq!(check(server, vec![0xff_u8; 3]), Code::PermissionDenied);
    }
}
