//! `condgate.v1.DecisionService`, with health and reflection.

use std::sync::Arc;

use tonic::service::Routes;
use tonic::{Request, Response, Status};
use tonic_health::ServingStatus;
use tonic_health::server::HealthReporter;

use super::decide::{Call, Decider, Door, Undecided};
use super::gateway::envoy;
use super::listener::MAX_MESSAGE_BYTES;
use crate::api::proto::decision_service_server::{DecisionService, DecisionServiceServer, SERVICE_NAME};
use crate::api::{
    EvaluateBatchRequest, EvaluateBatchResponse, EvaluateRequest, EvaluateResponse, GetStatusRequest, GetStatusResponse,
};
use crate::model::State;

const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

pub(super) fn routes(decider: &Arc<Decider>) -> Result<(Routes, HealthReporter), tonic_reflection::server::Error> {
    let reflection = || {
        tonic_reflection::server::Builder::configure()
            .register_encoded_file_descriptor_set(DESCRIPTORS)
            .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
    };
    let (reporter, health) = tonic_health::server::health_reporter();
    let routes =
        Routes::new(DecisionServiceServer::from_arc(Arc::clone(decider)).max_decoding_message_size(MAX_MESSAGE_BYTES))
            .add_service(health)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);
    let decider = Arc::clone(decider);
    let check = tower::service_fn(move |request: http::Request<axum::body::Body>| {
        envoy::serve(Arc::clone(&decider), request.map(tonic::body::Body::new))
    });
    Ok((Routes::from(routes.into_axum_router().route_service(envoy::PATH, check)).prepare(), reporter))
}

pub(super) async fn report_health(reporter: &HealthReporter, is_ready: bool) {
    for service in ["", SERVICE_NAME] {
        reporter
            .set_service_status(service, if is_ready { ServingStatus::Serving } else { ServingStatus::NotServing })
            .await;
    }
}

impl From<Undecided> for Status {
    fn from(error: Undecided) -> Self {
        match error {
            Undecided::Invalid(_) => Self::invalid_argument(error.to_string()),
            Undecided::NotReady(_) => Self::unavailable(error.to_string()),
        }
    }
}

#[tonic::async_trait]
impl DecisionService for Decider {
    async fn evaluate(&self, request: Request<EvaluateRequest>) -> Result<Response<EvaluateResponse>, Status> {
        Ok(Response::new(self.evaluate(&Call::new(Door::Grpc, request.metadata().as_ref()), request.get_ref())?))
    }

    async fn evaluate_batch(
        &self,
        request: Request<EvaluateBatchRequest>,
    ) -> Result<Response<EvaluateBatchResponse>, Status> {
        Ok(Response::new(self.evaluate_batch(&Call::new(Door::Grpc, request.metadata().as_ref()), request.get_ref())?))
    }

    async fn get_status(&self, _: Request<GetStatusRequest>) -> Result<Response<GetStatusResponse>, Status> {
        let history = self.live.history();
        let mut status = GetStatusResponse {
            ready: self.is_ready(),
            loaded_at: history.loaded_at.map(crate::api::timestamp),
            last_reload_error: history.last_error.unwrap_or_default(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            ..GetStatusResponse::default()
        };
        if let Some(set) = self.live.snapshot().as_deref() {
            let count = |state| set.policies().iter().filter(|policy| policy.state == state).count() as u32;
            status.revision = set.revision().to_owned();
            status.policies = set.policies().len() as u32;
            status.enabled_policies = count(State::Enabled);
            status.report_only_policies = count(State::ReportOnly);
            status.named_locations = set.tenant.locations.len() as u32;
        }
        Ok(Response::new(status))
    }
}
