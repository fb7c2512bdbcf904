//! The moment at which a request that is still open loses its grounds.

use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, Shared};
use tokio_util::task::AbortOnDropHandle;

use super::guard::{Guard, unavailable};
use crate::api::{AuthorizeRequest, AuthorizeResponse};

/// Most requests are over by then, and need no watch.
const WATCH_AFTER: Duration = Duration::from_millis(250);

/// It gives the denial. The watch stops when the last clone is dropped.
pub(super) type Ending = Shared<BoxFuture<'static, AuthorizeResponse>>;

pub(super) fn watch_for(guard: Guard, question: AuthorizeRequest) -> Ending {
    let watch = AbortOnDropHandle::new(tokio::spawn(async move {
        tokio::time::sleep(WATCH_AFTER).await;
        Box::pin(guard.until_denied(question)).await
    }));
    watch
        .map(|denial| denial.unwrap_or_else(|_| unavailable()))
        .boxed()
        .shared()
}
