//! The guard as a tower layer.

use std::task::{Context, Poll};

use bytes::Bytes;
use http::{Request, Response};
use tonic::body::Body;
use tonic::codegen::{Body as HttpBody, BoxFuture};
use tower::{BoxError, Layer, Service};

use super::bodies::{EndingBody, RequestBody};
use super::ending::{self, Ending};
use super::guard::unavailable;
use super::{Guard, question, refusal, websocket};

/// A service behind a [`Guard`].
#[derive(Clone)]
pub struct Guarded<S> {
    guard: Guard,
    inner: S,
}

impl<S> Layer<S> for Guard {
    type Service = Guarded<S>;

    fn layer(&self, inner: S) -> Guarded<S> {
        Guarded {
            guard: self.clone(),
            inner,
        }
    }
}

impl<S: tonic::server::NamedService> tonic::server::NamedService for Guarded<S> {
    const NAME: &'static str = S::NAME;
}

impl<S, In, Out> Service<Request<In>> for Guarded<S>
where
    S: Service<Request<In>, Response = Response<Out>> + Clone + Send + 'static,
    S::Future: Send,
    In: RequestBody,
    Out: HttpBody<Data = Bytes> + Send + 'static,
    Out::Error: Into<BoxError>,
{
    type Response = Response<Body>;
    type Error = S::Error;
    type Future = BoxFuture<Self::Response, Self::Error>;

    fn poll_ready(&mut self, context: &mut Context<'_>) -> Poll<Result<(), Self::Error>> {
        self.inner.poll_ready(context)
    }

    fn call(&mut self, request: Request<In>) -> Self::Future {
        // The one that was polled is the one that is ready.
        let fresh = self.inner.clone();
        let mut inner = std::mem::replace(&mut self.inner, fresh);
        let guard = self.guard.clone();
        Box::pin(async move {
            let (mut head, body) = request.into_parts();
            let is_grpc = question::header(&head, "content-type").starts_with("application/grpc");
            let question = question::of(&head, guard.trusted_hops);
            let answer = guard.authorize(question.clone()).await;
            if !answer.allowed {
                return Ok(refusal::response(&answer, is_grpc));
            }
            head.extensions
                .insert(answer.identity.clone().unwrap_or_default());
            head.extensions.insert(answer);

            let ending = ending::watch_for(guard, question);
            if relay_upgrade(&mut head, &ending).await.is_err() {
                return Ok(refusal::response(&unavailable(), is_grpc));
            }
            let body = In::from_any(EndingBody::new(Body::new(body), ending.clone(), false));
            let response = tokio::select! {
            biased;
            denial = ending.clone() => return Ok(refusal::response(&denial, is_grpc)),
            response = inner.call(Request::from_parts(head, body)) => response?,
            };
            Ok(response.map(|body| Body::new(EndingBody::new(Body::new(body), ending, is_grpc))))
        })
    }
}

/// If the request can be upgraded, puts us between the client and the handler. Nothing is carried unless the handler accepts.
async fn relay_upgrade(head: &mut http::request::Parts, ending: &Ending) -> std::io::Result<()> {
    let Some(client) = head.extensions.remove::<hyper::upgrade::OnUpgrade>() else {
        return Ok(());
    };
    let (for_handler, pipe) = websocket::stand_in().await?;
    head.extensions.insert(for_handler);
    let is_websocket = head.headers.contains_key("sec-websocket-version");
    tokio::spawn(websocket::carry(client, pipe, ending.clone(), is_websocket));
    Ok(())
}
