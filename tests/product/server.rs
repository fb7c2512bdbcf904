//! The decision service over gRPC and HTTP.

use condgate::api::{EvaluateBatchRequest, EvaluateBatchResponse};
use serde_json::{Value, json};
use tonic::Code;
use tonic_health::pb::{HealthCheckRequest, HealthCheckResponse};

use crate::support::*;

#[test]
fn an_invalid_request_names_its_field_at_each_door() {
    let folder = Folder::of(&policy("p", json!({}), &["mfa"]));
    let server = Server::start(&["--policies", folder.root()]);
    for (parts, field) in [
        (json!({"user": {}}), "user.id"),
        (json!({"app": {}}), "app.id"),
        (json!({"workload": {"id": "w"}}), "workload"),
        (json!({"signIn": {"ip": "10.0.0.1:80"}}), "signIn.ip"),
        (json!({"signIn": {"platform": "amiga"}}), "signIn.platform"),
        (
            json!({"device": {"trustType": "joined"}}),
            "device.trustType",
        ),
        (
            json!({"satisfied": {"methods": ["pin"]}}),
            "satisfied.methods",
        ),
    ] {
        let status = server.evaluate(&request(parts.clone())).unwrap_err();
        assert!(
            status.code() == Code::InvalidArgument && status.message().starts_with(field),
            "{status}"
        );
        let reply = server.post("/v1/evaluate", &request(parts));
        assert_eq!(
            (reply.status, text(&reply.json()["error"]["field"])),
            (400, field)
        );
    }
    let reply = server.post(
        "/v1/evaluate",
        &request(json!({"user": {"id": "u", "group": ["g"]}})),
    );
    assert!(
        reply.status == 400 && reply.body.contains("user.group") && reply.body.contains("`groups`"),
        "{reply:?}"
    );

    let batch: EvaluateBatchRequest =
        serde_json::from_value(json!({"requests": [{}, request(json!({}))]})).unwrap();
    let response: EvaluateBatchResponse = server
        .call("/condgate.v1.DecisionService/EvaluateBatch", batch)
        .unwrap();
    let results = &json!(response)["results"];
    assert_eq!(
        (
            text(&results[0]["error"]["field"]),
            outcome(&results[1]["response"]).as_str()
        ),
        ("user.id", "challenge")
    );
}

#[test]
fn probes_answer_apart_from_decisions() {
    let server = Server::start(&["--policies", &in_repository("examples/starter")]);
    assert_eq!(
        [
            server.get("ops", "/healthz").status,
            server.get("ops", "/readyz").status,
            server.get("ops", "/v1/evaluate").status
        ],
        [200, 200, 404]
    );
    let health: HealthCheckResponse = server
        .call(
            "/grpc.health.v1.Health/Check",
            HealthCheckRequest::default(),
        )
        .unwrap();
    assert_eq!(health.status().as_str_name(), "SERVING");
}

#[test]
fn an_unfit_set_ends_the_process() {
    let incomplete = Folder::of(&block(
        "geo",
        json!({"locations": {"includeLocations": ["gone"]}}),
    ));
    let (broken, empty) = (
        Folder::of(&block("bad", json!({"users": {"includeUsers": 7}}))),
        Folder::new(),
    );
    let serve = |path: &str| run(&[&["serve", "--policies", path], &ANY_PORTS[..]].concat());
    serve(broken.root()).expect(
        2,
        &["policies.json", "`bad`", "conditions.users.includeUsers"],
    );
    serve(incomplete.root()).expect(2, &["`geo`", "--allow incomplete"]);
    serve(empty.root()).expect(2, &["--allow empty"]);
    serve(&empty.path("absent")).expect(2, &["cannot be read"]);
    assert_eq!(
        Server::start(&["--policies", incomplete.root(), "--allow-incomplete"])
            .outcome(&request(json!({}))),
        "block"
    );
    assert_eq!(
        Server::start(&["--policies", empty.root(), "--allow-empty"]).outcome(&request(json!({}))),
        "grant"
    );
}

#[test]
fn every_door_gives_the_same_decision() {
    let mut compared = 0;
    for scenario in ["admin-workstation", "old-windows", "teams-phones"] {
        let policies = in_repository(&format!("examples/{scenario}/policies"));
        let server = Server::start(&[&policies]);
        for file in
            std::fs::read_dir(in_repository(&format!("examples/{scenario}/requests"))).unwrap()
        {
            let file = file.unwrap().path();
            let request: Value = serde_json::from_slice(&std::fs::read(&file).unwrap()).unwrap();
            let by_command = run(&[
                "eval",
                "--format=json",
                "--policies",
                &policies,
                file.to_str().unwrap(),
            ])
            .json();
            let expected = file.file_stem().unwrap().to_str().unwrap();
            assert_eq!(outcome(&by_command), expected);

            assert_eq!(server.evaluate(&request).unwrap(), by_command);
            let by_http = server.post("/v1/evaluate", &request).json();
            assert_eq!(without_id(by_http), by_command);
            let by_authzen = server
                .post("/access/v1/evaluation", &as_authzen(request))
                .json();
            assert_eq!(by_authzen["decision"], expected == "grant");
            assert_eq!(without_id(by_authzen["context"].clone()), by_command);
            compared += 1;
        }
    }
    assert!(compared >= 6, "{compared}");
}

fn without_id(mut answer: Value) -> Value {
    answer
        .as_object_mut()
        .unwrap()
        .remove("decisionId")
        .unwrap();
    answer
}

fn as_authzen(mut request: Value) -> Value {
    let user_id = request["user"].as_object_mut().unwrap().remove("id");
    let app = request.as_object_mut().unwrap().remove("app").unwrap();
    json!({"subject": {"type": "user", "id": user_id}, "resource": {"type": "app", "id": app["id"]}, "action": {"name": "access"}, "context": request})
}
