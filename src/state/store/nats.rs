//! The store in a NATS JetStream key-value bucket, which replicas share.

use std::error::Error;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use async_nats::jetstream::message::PublishMessage;
use async_nats::jetstream::stream::{LastRawMessageErrorKind, Stream};
use async_nats::jetstream::{self, Context, ErrorCode, kv};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, ServerAddr, Subscriber};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use tokio::time::timeout;

use super::error::{StoreError, unavailable};
use super::head::{CHANGED_KEY, Chunk, FORMAT, FORMAT_KEY, HEAD_KEY, Versioned};
use super::options::StoreOptions;

const TIMEOUT: Duration = Duration::from_secs(3);
const PARALLEL_WRITES: usize = 8;
/// Room for a message's headers.
const HEADER_BYTES: usize = 256;
/// A cluster gives the second for a write that meets one still under way.
const CONFLICTS: [ErrorCode; 2] = [
    ErrorCode::STREAM_WRONG_LAST_SEQUENCE,
    ErrorCode::STREAM_WRONG_LAST_SEQUENCE_CONSTANT,
];

#[derive(Clone)]
pub(crate) struct Nats {
    client: Client,
    context: Context,
    stream: Stream<()>,
    bucket: String,
    options: StoreOptions,
    /// The largest message that the bucket takes, as last seen.
    bucket_limit: Arc<AtomicUsize>,
    /// The size of the whole bucket, as last seen.
    bucket_size: Arc<AtomicUsize>,
}

/// It differs after any write or purge, and when the bucket is made anew.
#[derive(PartialEq, Eq)]
pub(crate) struct Stamp {
    created: i128,
    last_sequence: u64,
    messages: u64,
}

impl Nats {
    pub(super) async fn connect(options: &StoreOptions) -> Result<Self, StoreError> {
        // The URL may hold a password, so no message repeats it.
        let malformed = || {
            unavailable("write the URL as nats://[user:password@]host:port[,host:port][/bucket]")
        };
        let (scheme, rest) = options.location.split_once("://").ok_or_else(malformed)?;
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (hosts, name) = rest
            .split_once('/')
            .filter(|(_, name)| !name.is_empty())
            .unwrap_or((rest.trim_end_matches('/'), "condgate"));
        let server = |host| {
            format!("{scheme}://{host}")
                .parse::<ServerAddr>()
                .map_err(|_| malformed())
        };
        let servers: Vec<ServerAddr> = hosts.split(',').map(server).collect::<Result<_, _>>()?;

        let mut connection = ConnectOptions::new()
            .name("condgate")
            .ping_interval(TIMEOUT);
        if options.waits_for_nats {
            connection = connection.retry_on_initial_connect();
        }
        connection = connection.require_tls(
            scheme == "tls" || options.authority.is_some() || options.identity.is_some(),
        );
        let decoded = |text| {
            percent_encoding::percent_decode_str(text)
                .decode_utf8_lossy()
                .into_owned()
        };
        connection = match login.split_once(':') {
            Some((user, password)) => {
                connection.user_and_password(decoded(user), decoded(password))
            }
            None if login.is_empty() => connection,
            None => connection.token(decoded(login)),
        };
        if let Some(path) = &options.credentials {
            connection = connection
                .credentials_file(path)
                .await
                .map_err(|error| unavailable(format_args!("{}: {error}", path.display())))?;
        }
        if let Some(path) = &options.authority {
            connection = connection.add_root_certificates(path.clone());
        }
        if let Some(path) = &options.identity {
            connection = connection.add_client_certificate(path.clone(), path.clone());
        }
        let client = connection
            .connect(servers)
            .await
            .map_err(|error| match error.kind() {
                ConnectErrorKind::AuthorizationViolation | ConnectErrorKind::Authentication => {
                    unavailable(
                        "NATS refused the login; check the user and password, or --nats-creds",
                    )
                }
                _ => unavailable(format_args!("cannot connect to NATS: {error}")),
            })?;
        let mut context = jetstream::new(client.clone());
        context.set_timeout(TIMEOUT);
        let stream = context
            .get_stream_no_info(format!("KV_{name}"))
            .await
            .map_err(unavailable)?;
        Ok(Self {
            client,
            context,
            stream,
            bucket: name.to_owned(),
            options: options.clone(),
            bucket_limit: Arc::new(usize::MAX.into()),
            bucket_size: Arc::new(usize::MAX.into()),
        })
    }

    pub(super) fn name(&self) -> String {
        format!("in the NATS bucket {}", crate::text::quote(&self.bucket))
    }

    pub(super) fn max_value_bytes(&self) -> usize {
        let limit = self
            .client
            .try_server_info()
            .map_or(usize::MAX, |server| server.max_payload);
        let limit = limit.min(self.bucket_limit.load(Ordering::Relaxed));
        limit.saturating_sub(HEADER_BYTES).max(1)
    }

    pub(super) fn max_bytes(&self) -> usize {
        self.bucket_size.load(Ordering::Relaxed)
    }

    fn subject(&self, key: &str) -> String {
        format!("$KV.{}.{key}", self.bucket)
    }

    /// The subject of a key, or of all keys with a prefix.
    fn filter(&self, prefix: &str) -> String {
        self.subject(prefix) + if prefix.ends_with('.') { ">" } else { "" }
    }

    /// Asks the leader how far the bucket is, without any of its data. A writer creates a missing bucket.
    pub(crate) async fn stamp(&self) -> Result<Stamp, StoreError> {
        let info = match self.stream.get_info().await {
            Err(error) if has_code(&error, &[ErrorCode::STREAM_NOT_FOUND]) => {
                self.create_bucket().await?;
                self.stream.get_info().await
            }
            info => info,
        };
        let info = info.map_err(unavailable)?;
        if info.config.num_replicas > 1
            && info.cluster.is_none_or(|cluster| cluster.leader.is_none())
        {
            return Err(unavailable("the bucket has no leader"));
        }
        if !info.config.max_age.is_zero() {
            return Err(StoreError::Unfit(format!(
                "the NATS bucket {} has a TTL, after which its contents would vanish; remove the TTL, or name another bucket",
                crate::text::quote(&self.bucket)
            )));
        }
        self.bucket_limit.store(
            limit(info.config.max_message_size.into()),
            Ordering::Relaxed,
        );
        self.bucket_size
            .store(limit(info.config.max_bytes), Ordering::Relaxed);
        let created = info.created.unix_timestamp_nanos();
        Ok(Stamp {
            created,
            last_sequence: info.state.last_sequence,
            messages: info.state.messages,
        })
    }

    async fn create_bucket(&self) -> Result<(), StoreError> {
        if self.options.read_only {
            return Err(StoreError::Missing(format!(
                "NATS has no bucket {}",
                crate::text::quote(&self.bucket)
            )));
        }
        let is_cluster = self
            .client
            .try_server_info()
            .is_some_and(|server| server.cluster.is_some());
        let num_replicas = self
            .options
            .replicas
            .unwrap_or(if is_cluster { 3 } else { 1 });
        let config = kv::Config {
            bucket: self.bucket.clone(),
            history: 1,
            num_replicas,
            max_bytes: self.options.max_bytes.unwrap_or_default(),
            ..kv::Config::default()
        };
        match self.context.create_key_value(config).await {
            Ok(_) => Ok(()),
            Err(error) if demands_a_size(&error) => Err(StoreError::Unfit(
                "this NATS account demands a size for each bucket; pass --nats-max-bytes"
                    .to_owned(),
            )),
            Err(error) => Err(unavailable(error)),
        }
    }

    /// A message arrives after each commit. One may be missed, so it only hastens a look at the stamp.
    pub(crate) async fn subscribe(&self) -> Option<Subscriber> {
        self.client.subscribe(self.subject(CHANGED_KEY)).await.ok()
    }

    /// Asks the leader, since a follower may lag.
    pub(super) async fn get(&self, key: &str) -> Result<Versioned, StoreError> {
        match self
            .stream
            .get_last_raw_message_by_subject(&self.subject(key))
            .await
        {
            Ok(message) => Ok(Versioned {
                value: message.payload,
                version: message.sequence,
            }),
            Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => {
                Ok(Versioned::default())
            }
            Err(error) => Err(unavailable(error)),
        }
    }

    /// The bucket must not be empty.
    pub(super) async fn scan(&self, mut each: impl FnMut(&str, &[u8])) -> Result<(), StoreError> {
        let newest = self.get(">").await?.version;
        let bucket = self
            .context
            .get_key_value(&self.bucket)
            .await
            .map_err(unavailable)?;
        let mut entries = bucket
            .watch_all_from_revision(1)
            .await
            .map_err(unavailable)?;
        loop {
            let entry = timeout(TIMEOUT, entries.next()).await.ok().flatten();
            let entry = entry
                .ok_or_else(|| unavailable("reading the bucket has stalled"))?
                .map_err(unavailable)?;
            each(&entry.key, &entry.value);
            if entry.delta == 0 && entry.revision >= newest {
                return Ok(());
            }
        }
    }

    pub(super) async fn keys(&self, prefix: &str) -> Result<Vec<String>, StoreError> {
        let subjects = self
            .stream
            .info_with_subjects(self.filter(prefix))
            .await
            .map_err(unavailable)?;
        let start = self.subject("").len();
        subjects
            .map_ok(|(subject, _)| subject[start..].to_owned())
            .try_collect()
            .await
            .map_err(unavailable)
    }

    async fn publish(&self, key: &str, message: PublishMessage) -> Result<(), StoreError> {
        let acknowledged = async {
            self.context
                .send_publish(self.subject(key), message)
                .await?
                .await
        }
        .await;
        acknowledged.map(drop).map_err(|error| {
            if has_code(&error, &CONFLICTS) {
                StoreError::Conflict
            } else {
                unavailable(error)
            }
        })
    }

    async fn put(&self, key: &str, value: Bytes) -> Result<(), StoreError> {
        self.publish(key, PublishMessage::build().payload(value))
            .await
    }

    pub(super) async fn announce_format(&self) -> Result<(), StoreError> {
        self.put(FORMAT_KEY, FORMAT.into()).await
    }

    pub(super) async fn commit(
        &self,
        chunks: &[Chunk],
        base: &Versioned,
        head: Bytes,
    ) -> Result<(), StoreError> {
        if head.len() > self.max_value_bytes() {
            return Err(unavailable(format_args!(
                "{} bytes are over NATS's max_payload or the bucket's largest value; raise it",
                head.len()
            )));
        }
        for batch in chunks.chunks(PARALLEL_WRITES) {
            futures_util::future::try_join_all(
                batch
                    .iter()
                    .map(|(key, value)| self.put(key, value.clone())),
            )
            .await?;
        }
        self.publish(
            HEAD_KEY,
            PublishMessage::build()
                .payload(head)
                .expected_last_subject_sequence(base.version),
        )
        .await?;
        // The write stands without it.
        let _ = self.put(CHANGED_KEY, "1".into()).await;
        Ok(())
    }

    pub(super) async fn remove(&self, prefixes: &[&str]) -> Result<(), StoreError> {
        for prefix in prefixes {
            self.stream
                .purge()
                .filter(self.filter(prefix))
                .await
                .map_err(unavailable)?;
        }
        Ok(())
    }
}

/// A bucket without a limit gives -1 or 0.
fn limit(stated: i64) -> usize {
    match usize::try_from(stated) {
        Ok(0) | Err(_) => usize::MAX,
        Ok(bytes) => bytes,
    }
}

fn has_code(error: &(dyn Error + 'static), codes: &[ErrorCode]) -> bool {
    let mut causes = std::iter::successors(Some(error), |error| (*error).source());
    causes.any(|cause| {
        cause
            .downcast_ref::<jetstream::Error>()
            .is_some_and(|cause| codes.contains(&cause.error_code()))
    })
}

/// The client keeps this code in the kind of the inner error, and not among its sources.
fn demands_a_size(error: &jetstream::context::CreateKeyValueError) -> bool {
    use jetstream::context::{CreateStreamError, CreateStreamErrorKind};

    let inner = std::error::Error::source(error)
        .and_then(|source| source.downcast_ref::<CreateStreamError>());
    matches!(inner.map(CreateStreamError::kind), Some(CreateStreamErrorKind::JetStream(cause)) if cause.error_code() == ErrorCode::STREAM_MAX_BYTES_REQUIRED)
}
