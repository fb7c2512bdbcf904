//! Protects an axum or tonic service with a Condgate server. It needs the feature `client`.
//!
//! ```no_run
//! use axum::{Extension, Router, routing::get};
//! use condgate::{api::Identity, client::Guard};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let app: Router = Router::new()
//!     .route("/", get(async |Extension(who): Extension<Identity>| who.user_id))
//!     .layer(Guard::new("http://127.0.0.1:50051", "wiki")?);
//! # Ok(())
//! # }
//! ```

mod bodies;
mod ending;
mod guard;
mod layer;
mod question;
mod refusal;
mod websocket;

#[allow(missing_docs, clippy::all, clippy::unwrap_used)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/client/condgate.v1.rs"));
}

#[doc(hidden)]
pub use bodies::RequestBody;
pub use generated::decision_service_client::DecisionServiceClient;
pub use guard::{Guard, SetupError};
pub use layer::Guarded;
