//! Servers side by side, each on one core.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use bytes::Bytes;
use condgate::api::{AuthorizeRequest, AuthorizeResponse, EvaluateRequest, EvaluateResponse};
use envoy_types::ext_authz::v3::pb::{
    Authorization, AuthorizationServer, CheckRequest, CheckResponse,
};
use prost::Message;
use serde_json::{Value, json};

use crate::chart::Chart;
use crate::process::{AUTHORIZE, EVALUATE, Process, field, frames, free_address};
use crate::report::{ratio, sample};
use crate::{Scratch, in_process, peers, workload};

const CERBOS: &str = "/cerbos.svc.v1.CerbosService/CheckResources";

struct Constant;

#[tonic::async_trait]
impl Authorization for Constant {
    async fn check(
        &self,
        _: tonic::Request<CheckRequest>,
    ) -> Result<tonic::Response<CheckResponse>, tonic::Status> {
        Ok(tonic::Response::new(CheckResponse::default()))
    }
}

/// tonic with its defaults, decoding each request and returning a constant.
#[tokio::main]
pub async fn bare(address: &str) {
    let evaluate = tower::service_fn(async |request| {
        let constant = tower::service_fn(async |_: tonic::Request<EvaluateRequest>| {
            Ok(tonic::Response::new(EvaluateResponse::default()))
        });
        Ok(tonic::server::Grpc::new(tonic_prost::ProstCodec::default())
            .unary(constant, request)
            .await)
    });
    let authorize = tower::service_fn(async |request| {
        let constant = tower::service_fn(async |_: tonic::Request<AuthorizeRequest>| {
            Ok(tonic::Response::new(AuthorizeResponse::default()))
        });
        Ok(tonic::server::Grpc::new(tonic_prost::ProstCodec::default())
            .unary(constant, request)
            .await)
    });
    let routes = tonic::service::Routes::new(AuthorizationServer::new(Constant))
        .into_axum_router()
        .route_service(EVALUATE, evaluate)
        .route_service(AUTHORIZE, authorize);
    tonic::transport::Server::builder()
        .add_routes(routes.into())
        .serve(address.parse().unwrap())
        .await
        .unwrap();
}

fn cerbos_request(request: &Value) -> Vec<u8> {
    let facts: pbjson_types::Struct = serde_json::from_value(peers::facts(request)).unwrap();
    let attributes: Vec<u8> = facts
        .fields
        .iter()
        .flat_map(|(name, value)| {
            field(
                4,
                &[
                    &field(1, &[name.as_bytes()]),
                    &field(2, &[&value.encode_to_vec()]),
                ],
            )
        })
        .collect();
    let resource = field(
        2,
        &[
            &field(1, &[format!("a{}", peers::app_of(request)).as_bytes()]),
            &field(3, &[b"r"]),
        ],
    );
    let actions = peers::CONTROLS
        .map(|control| field(1, &[control.as_bytes()]))
        .concat();
    [
        field(3, &[&field(1, &[b"u"]), &field(3, &[b"user"]), &attributes]),
        field(4, &[&actions, &resource]),
    ]
    .concat()
}

fn cerbos_json(request: &Value) -> Value {
    let resource = json!({"kind": format!("a{}", peers::app_of(request)), "id": "r"});
    json!({"principal": {"id": "u", "roles": ["user"], "attr": peers::facts(request)}, "resources": [{"actions": peers::CONTROLS, "resource": resource}]})
}

pub fn run() -> Chart {
    let (scratch, policies, written) = (
        Scratch::new(),
        workload::policies(200),
        workload::requests(1000, 20),
    );
    let (set, requests) = (in_process::compile(200), in_process::typed(&written));
    let expected: Vec<peers::Answer> = requests
        .iter()
        .map(|request| peers::our_answer(&set.answer(request, SystemTime::now()).unwrap()))
        .collect();

    let (bodies, cerbos_bodies) = (
        frames(requests.iter().map(Message::encode_to_vec)),
        frames(written.iter().map(cerbos_request)),
    );

    let file = scratch.write("ours/p.json", workload::export(&policies));
    let ours = Process::condgate(&["--policies", &file]);

    let [at_bare, at_cerbos, at_opa] = [(); 3].map(|()| free_address());
    let bare = Process::start(
        at_bare.clone(),
        std::env::current_exe().unwrap().to_str().unwrap(),
        &["bare", &at_bare],
    );
    peers::cerbos(&policies)
        .into_iter()
        .for_each(|(app, text)| _ = scratch.write(&format!("cerbos/{app}.json"), text));
    let config = json!({"server": {"grpcListenAddr": at_cerbos, "httpListenAddr": free_address()}, "telemetry": {"disabled": true},
        "storage": {"driver": "disk", "disk": {"directory": scratch.path("cerbos")}}});
    let cerbos = Process::start(
        at_cerbos,
        "cerbos-linux-x64",
        &[
            "server",
            "--log-level=error",
            "--config",
            &scratch.write("cerbos.yaml", config),
        ],
    );
    peers::rego(&policies)
        .into_iter()
        .for_each(|(app, text)| _ = scratch.write(&format!("opa/{app}.rego"), text));
    let opa = Process::start(
        at_opa.clone(),
        "opa",
        &[
            "run",
            "--server",
            "--skip-version-check",
            "--log-level=error",
            "--addr",
            &at_opa,
            &scratch.path("opa"),
        ],
    );

    std::thread::sleep(Duration::from_secs(2));
    let [small, large, ..] = sample(
        ["Condgate, idle", "Cerbos", "OPA", "bare tonic"],
        "MiB",
        1,
        || [&ours, &cerbos, &opa, &bare].map(Process::mebibytes),
    );
    ratio("Cerbos's idle memory against ours", &large, &small);
    let [small, large] = sample(["Condgate, idle, private", "Cerbos"], "MiB", 1, || {
        [&ours, &cerbos].map(Process::private_mebibytes)
    });
    ratio("Cerbos's private memory against ours", &large, &small);

    let agent = ureq::Agent::new_with_defaults();
    let ask_opa = |request: &Value| {
        let sent = agent
            .post(format!(
                "http://{at_opa}/v1/data/a{}/controls",
                peers::app_of(request)
            ))
            .send(json!({"input": peers::rego_input(request)}).to_string());
        let reply: Value =
            serde_json::from_str(&sent.unwrap().body_mut().read_to_string().unwrap()).unwrap();
        peers::answer(
            reply["result"]
                .as_array()
                .unwrap()
                .iter()
                .map(|control| control.as_str().unwrap()),
        )
    };
    let holds = |reply: &[u8], part: &[u8]| reply.windows(part.len()).any(|window| window == part);
    let of_cerbos = |reply: &Vec<u8>| {
        peers::answer(
            peers::CONTROLS
                .iter()
                .filter(|control| holds(reply, &[control.as_bytes(), b"\x10\x01"].concat())),
        )
    };
    assert_eq!(
        expected,
        Vec::from_iter(
            ours.replies(EVALUATE, &bodies)
                .iter()
                .map(|reply| peers::our_answer(&EvaluateResponse::decode(&reply[..]).unwrap()))
        )
    );
    assert_eq!(
        expected,
        Vec::from_iter(cerbos.replies(CERBOS, &cerbos_bodies).iter().map(of_cerbos))
    );
    assert_eq!(expected, Vec::from_iter(written.iter().map(ask_opa)));

    println!("all servers agree; CPU for each call, 32 calls at a time:");

    let names = [
        "Condgate",
        "bare tonic",
        "Cerbos",
        "OPA (HTTP, one at a time)",
    ];
    let [us, floor, slow, by_opa] = sample(names, "µs", 15, || {
        let before = opa.cpu_micros();
        written.iter().for_each(|request| _ = ask_opa(request));
        let by_opa = (opa.cpu_micros() - before) / written.len() as f64;
        [
            ours.cpu_per_call(EVALUATE, &bodies, 10_000),
            bare.cpu_per_call(EVALUATE, &bodies, 10_000),
            cerbos.cpu_per_call(CERBOS, &cerbos_bodies, 1000),
            by_opa,
        ]
    });

    ratio("Cerbos against Condgate", &slow, &us);

    let [small, large, ..] = sample(
        ["Condgate, after the load", "Cerbos", "OPA", "bare tonic"],
        "MiB",
        1,
        || [&ours, &cerbos, &opa, &bare].map(Process::mebibytes),
    );
    ratio("Cerbos's memory against ours", &large, &small);

    let [our_body, their_body] =
        [("ours.bin", &bodies), ("cerbos.bin", &cerbos_bodies)].map(|(name, bodies)| {
            std::fs::write(scratch.path(name), &bodies[0]).unwrap();
            scratch.path(name)
        });
    let [fast, theirs, _] = sample(
        ["Condgate by h2load", "Cerbos", "bare tonic"],
        "a second",
        7,
        || {
            [
                ours.throughput(EVALUATE, &our_body, 30_000),
                cerbos.throughput(CERBOS, &their_body, 1500),
                bare.throughput(EVALUATE, &our_body, 30_000),
            ]
        },
    );
    ratio("Condgate against Cerbos", &fast, &theirs);

    let data = [
        Value::from(written.clone()),
        written.iter().map(cerbos_json).collect(),
    ];
    let [our_data, their_data] =
        [0, 1].map(|side| scratch.write(&format!("{side}.json"), &data[side]));
    let [calm, theirs, our_ghz, their_ghz, _] = sample(
        [
            "p99",
            "Cerbos's",
            "p99 by ghz",
            "Cerbos's",
            "bare tonic's p99",
        ],
        "µs",
        5,
        || {
            [
                ours.p99(EVALUATE, &bodies),
                cerbos.p99(CERBOS, &cerbos_bodies),
                ours.p99_by_ghz(EVALUATE, &our_data),
                cerbos.p99_by_ghz(CERBOS, &their_data),
                bare.p99(EVALUATE, &bodies),
            ]
        },
    );
    ratio("Cerbos against Condgate", &theirs, &calm);
    ratio("the same by ghz", &their_ghz, &our_ghz);

    let versions = [
        workload::export(&policies),
        workload::export(&policies[1..]),
    ];
    swaps("on one core", &ours, &scratch, &versions, &bodies);
    ours.unpin();
    swaps("on two cores", &ours, &scratch, &versions, &bodies);
    let bars = [
        ("tonic, returning a constant", &floor),
        ("Condgate", &us),
        ("OPA", &by_opa),
        ("Cerbos", &slow),
    ];
    (
        "CPU for a call to a server",
        bars.map(|(name, sample)| (name, sample.median())).into(),
    )
}

fn swaps(
    place: &str,
    ours: &Process,
    scratch: &Scratch,
    versions: &[String],
    bodies: &Arc<[Bytes]>,
) {
    let while_swapping = || {
        let done = AtomicBool::new(false);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                for version in versions
                    .iter()
                    .cycle()
                    .take_while(|_| !done.load(Ordering::Relaxed))
                {
                    scratch.write("ours/p.json", version);
                    std::thread::sleep(Duration::from_millis(100));
                }
            });
            (
                ours.p99(EVALUATE, bodies),
                done.store(true, Ordering::Relaxed),
            )
                .0
        })
    };
    let [calm, swapping] = sample(
        [&format!("p99 {place}"), "with ten swaps a second"],
        "µs",
        5,
        || [ours.p99(EVALUATE, bodies), while_swapping()],
    );
    ratio("with swaps against none", &swapping, &calm);
}
