//! `condgate.v1.DecisionService`, with health and reflection.

use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::body::Incoming;
use prost::Message;
use tonic::body::Body;
use tonic::{Request, Response, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use self::generated::decision_service_server::{
    DecisionService, DecisionServiceServer, SERVICE_NAME,
};
use crate::server::authorizer::{Denial, TokenDoor};
use crate::server::call::Call;
use crate::server::callers::UNKNOWN_CALLER;
use crate::server::decide::NoDecision;
use crate::server::door::Door;
use crate::server::gateway::{envoy, ext_proc};
use crate::server::telemetry::Protocol;
use crate::server::transport::codec::Codec;
use crate::server::transport::connection::Peer;
use crate::server::transport::connection::{Refuse, Routes};
use crate::server::transport::limits::{MAX_MESSAGE_BYTES, Metered};

use crate::api::{
    AuthorizeRequest, AuthorizeResponse, EvaluateBatchRequest, EvaluateBatchResponse,
    EvaluateRequest, EvaluateResponse, GetStatusRequest, GetStatusResponse, WatchRequest,
};
use crate::model::State;
use crate::server::transport::costly;

#[allow(missing_docs, clippy::all, clippy::unwrap_used)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/service/condgate.v1.rs"));
}

const BATCH_PATH: &str = "/condgate.v1.DecisionService/EvaluateBatch";
const EVALUATE_PATH: &str = "/condgate.v1.DecisionService/Evaluate";
const WATCH_PATH: &str = "/condgate.v1.DecisionService/Watch";
const TRACED_METHODS: [&str; 4] = ["Evaluate", "EvaluateBatch", "Authorize", "Watch"];
const FRAME_HEADER_BYTES: usize = 5;
const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));
const ENVOY_DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/envoy_descriptors.bin"));

/// The two hot services are called directly, with no router in between.
pub(in crate::server) struct GrpcRoutes {
    door: TokenDoor,
    decisions: DecisionServiceServer<TokenDoor>,
    others: axum::Router,
}

impl GrpcRoutes {
    pub(in crate::server) fn new(
        door: TokenDoor,
    ) -> Result<(Self, HealthReporter), tonic_reflection::server::Error> {
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(DESCRIPTORS)
                .register_encoded_file_descriptor_set(ENVOY_DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        let (reporter, health) = tonic_health::server::health_reporter();
        let others = tonic::service::Routes::new(health)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);
        let decisions =
            DecisionServiceServer::new(door.clone()).max_decoding_message_size(MAX_MESSAGE_BYTES);
        Ok((
            Self {
                door,
                decisions,
                others: others.prepare().into_axum_router(),
            },
            reporter,
        ))
    }
}

impl GrpcRoutes {
    /// As tonic's generated code does, but with the messages boxed, since tonic moves each many times.
    async fn answer_evaluate(
        &self,
        request: http::Request<Metered<Incoming>>,
    ) -> http::Response<Body> {
        let call = Call::new(Door::Grpc, request.headers(), request.extensions());
        let (door, call) = (&self.door, &call);
        let service = tower::service_fn(|request: Request<Box<EvaluateRequest>>| {
            let request = request.into_inner();
            async move {
                Ok(Response::new(Box::new(
                    evaluate(door, call, &request).await?,
                )))
            }
        });
        let mut grpc =
            tonic::server::Grpc::new(Codec::default()).max_decoding_message_size(MAX_MESSAGE_BYTES);
        grpc.unary(service, request).await
    }

    /// A batch is received whole before it waits for its turn, so that a slow sender holds up no other.
    async fn answer_batch(
        &self,
        request: http::Request<Metered<Incoming>>,
    ) -> http::Response<Body> {
        let (head, body) = request.into_parts();
        let bytes = match Limited::new(body, MAX_MESSAGE_BYTES + FRAME_HEADER_BYTES)
            .collect()
            .await
        {
            Ok(collected) => collected.to_bytes(),
            Err(error) if error.is::<LengthLimitError>() => {
                return Status::out_of_range(format!(
                    "the message is over the limit of {MAX_MESSAGE_BYTES} bytes"
                ))
                .into_http();
            }
            Err(error) => return Status::from_error(error).into_http(),
        };
        let _turn = self.door.decider.batch_turns.wait().await;
        let request = http::Request::from_parts(head, Full::new(bytes));
        let Ok(response) = tower::Service::call(&mut self.decisions.clone(), request).await;
        response
    }
}

impl Routes for GrpcRoutes {
    async fn answer(
        &self,
        mut request: http::Request<Metered<Incoming>>,
        peer: Peer,
    ) -> http::Response<Body> {
        let decider = &self.door.decider;
        if request.uri().path() == envoy::PATH {
            if !decider.recognise_caller(Door::Envoy, &mut request, &peer) {
                return envoy::denial_response(&Denial::UnknownCaller);
            }
        } else if request.uri().path() == ext_proc::PATH {
            if !decider.recognise_caller(Door::ExtProc, &mut request, &peer) {
                return ext_proc::denial_response(&Denial::UnknownCaller);
            }
        } else if request.uri().path().starts_with("/condgate.v1.")
            && !decider.recognise_caller(Door::Grpc, &mut request, &peer)
        {
            return Status::unauthenticated(UNKNOWN_CALLER).into_http();
        }
        if request.uri().path() == WATCH_PATH {
            request.extensions_mut().insert(peer.clone());
        }
        match request.uri().path() {
            EVALUATE_PATH => self.answer_evaluate(request).await,
            ext_proc::PATH => Box::pin(ext_proc::serve(&self.door, request, peer)).await,
            BATCH_PATH => Box::pin(self.answer_batch(request)).await,
            path if path.starts_with("/condgate.v1.") => {
                let Ok(response) = tower::Service::call(&mut self.decisions.clone(), request).await;
                response
            }
            envoy::PATH => Box::pin(envoy::serve(&self.door, request)).await,
            _ => Box::pin(self.others.answer(request, peer)).await,
        }
    }

    fn refusal(&self, path: &str) -> Refuse {
        if path == envoy::PATH {
            |_, _| envoy::unavailable()
        } else if path == ext_proc::PATH {
            |_, _| ext_proc::denial_response(&Denial::Unavailable)
        } else {
            |_, cause| Status::unavailable(cause).into_http()
        }
    }

    fn traced_as(&self, path: &str) -> Option<Protocol> {
        let is_ours = path
            .strip_prefix("/condgate.v1.DecisionService/")
            .is_some_and(|method| TRACED_METHODS.contains(&method));
        (is_ours || path == envoy::PATH || path == ext_proc::PATH).then_some(Protocol::Grpc)
    }

    fn holds_streams(&self) -> bool {
        true
    }

    fn is_stream(&self, path: &str) -> bool {
        path == WATCH_PATH || path == ext_proc::PATH
    }

    fn is_probe(&self, path: &str) -> bool {
        path == "/grpc.health.v1.Health/Check"
    }
}

pub(in crate::server) async fn report_health(reporter: &HealthReporter, is_ready: bool) {
    for service in ["", SERVICE_NAME, envoy::SERVICE, ext_proc::SERVICE] {
        reporter
            .set_service_status(
                service,
                if is_ready {
                    ServingStatus::Serving
                } else {
                    ServingStatus::NotServing
                },
            )
            .await;
    }
}

impl From<NoDecision> for Status {
    fn from(error: NoDecision) -> Self {
        match error {
            NoDecision::Invalid(_) => Self::invalid_argument(error.to_string()),
            NoDecision::NotAllowed(_) => Self::permission_denied(error.to_string()),
            NoDecision::NotReady(_) => Self::unavailable(error.to_string()),
        }
    }
}

async fn evaluate(
    door: &TokenDoor,
    call: &Call,
    request: &EvaluateRequest,
) -> Result<EvaluateResponse, NoDecision> {
    if request.explain {
        costly::leave_connection_if_small(request.encoded_len()).await;
    }
    door.decider.evaluate(call, request)
}

#[tonic::async_trait]
impl DecisionService for TokenDoor {
    type WatchStream = super::watch::Answers;

    async fn watch(
        &self,
        request: Request<WatchRequest>,
    ) -> Result<Response<Self::WatchStream>, Status> {
        let call = Call::of_grpc(Door::Watch, &request);
        let room = request
            .extensions()
            .get::<Peer>()
            .and_then(Peer::room_for_stream);
        Ok(Response::new(
            super::watch::watch(self, call, request.into_inner(), room).await?,
        ))
    }

    async fn authorize(
        &self,
        request: Request<AuthorizeRequest>,
    ) -> Result<Response<AuthorizeResponse>, Status> {
        let call = Call::of_grpc(Door::Authorize, &request);
        Ok(Response::new(
            super::authorize::authorize(self, call, Ok(request.get_ref())).await?,
        ))
    }

    async fn evaluate(
        &self,
        request: Request<EvaluateRequest>,
    ) -> Result<Response<EvaluateResponse>, Status> {
        let call = Call::of_grpc(Door::Grpc, &request);
        Ok(Response::new(
            evaluate(self, &call, request.get_ref()).await?,
        ))
    }

    async fn evaluate_batch(
        &self,
        request: Request<EvaluateBatchRequest>,
    ) -> Result<Response<EvaluateBatchResponse>, Status> {
        let call = Call::of_grpc(Door::Grpc, &request);
        Ok(Response::new(
            self.decider
                .evaluate_batch(&call, request.get_ref())
                .await?,
        ))
    }

    async fn get_status(
        &self,
        _: Request<GetStatusRequest>,
    ) -> Result<Response<GetStatusResponse>, Status> {
        let history = self.decider.live.history();
        let served = self.decider.live.served();
        let (devices, users, directory_revision) = served.directory_status();
        let mut status = GetStatusResponse {
            directory_revision,
            devices: devices as u32,
            users: users as u32,
            data_age_seconds: history.data_age().as_secs_f64(),
            synced_at: served.sync().map(|sync| pbjson_types::Timestamp {
                seconds: sync.synced_at.as_second(),
                nanos: sync.synced_at.subsec_nanosecond(),
            }),
            sync_age_seconds: served.sync().map_or(0.0, |sync| sync.age().as_secs_f64()),
            ready: self.decider.is_ready(),
            loaded_at: history.loaded_at.map(crate::api::timestamp),
            last_reload_error: self.decider.live.reloads.last_error().unwrap_or_default(),
            broken_invariants: history.broken_invariants.clone().unwrap_or_default(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ..GetStatusResponse::default()
        };
        if let Some(set) = served.set.as_deref() {
            let count = |state| set.tenant.count(state) as u32;
            status.revision = set.revision().to_owned();
            status.policies = set.policies().len() as u32;
            status.enabled_policies = count(State::Enabled);
            status.report_only_policies = count(State::ReportOnly);
            status.named_locations = set.tenant.locations.len() as u32;
        }
        Ok(Response::new(status))
    }
}
