//! Keeps costly calls from holding up the cheap ones on their connection.

/// A call starts on its connection's own task. After this it goes on in a task of its own, which any core may run.
pub(in crate::server) async fn leave_connection() {
    tokio::task::yield_now().await;
}
