//! The store in a NATS JetStream key-value bucket, which every replica watches.

use std::time::Duration;

use async_nats::jetstream::stream::LastRawMessageErrorKind;
use async_nats::jetstream::{self, kv};
use async_nats::{Client, ConnectOptions, ServerAddr};
use futures_util::{StreamExt, TryStreamExt};
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use super::{Event, FORMAT, Key, StoreError, StoreOptions, Stored, check_format, unavailable};

const TIMEOUT: Duration = Duration::from_secs(3);
/// How often a follower asks the leader whether it has missed anything.
const HEARTBEAT: Duration = Duration::from_secs(1);
const PARALLEL_WRITES: usize = 256;

pub(crate) struct Nats {
    client: Client,
    options: StoreOptions,
    name: String,
    bucket: OnceCell<kv::Store>,
}

impl Nats {
    pub(super) async fn connect(options: &StoreOptions) -> Result<Self, StoreError> {
        // The URL may hold a password, so no message repeats it.
        let malformed = || unavailable("write the URL as nats://[user:password@]host:port[,host:port][/bucket]");
        let (scheme, rest) = options.location.split_once("://").ok_or_else(malformed)?;
        let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
        let (hosts, name) = rest
            .split_once('/')
            .filter(|(_, name)| !name.is_empty())
            .unwrap_or((rest.trim_end_matches('/'), "condgate"));
        let server = |host| format!("{scheme}://{host}").parse::<ServerAddr>().map_err(|_| malformed());
        let servers: Vec<ServerAddr> = hosts.split(',').map(server).collect::<Result<_, _>>()?;

        let mut connection = ConnectOptions::new().name("condgate").retry_on_initial_connect().ping_interval(TIMEOUT);
        connection =
            connection.require_tls(scheme == "tls" || options.authority.is_some() || options.identity.is_some());
        let decoded = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned();
        connection = match login.split_once(':') {
            Some((user, password)) => connection.user_and_password(decoded(user), decoded(password)),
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
        let client = connection.connect(servers).await.map_err(unavailable)?;
        Ok(Self { client, options: options.clone(), name: name.to_owned(), bucket: OnceCell::new() })
    }

    async fn bucket(&self) -> Result<&kv::Store, StoreError> {
        self.bucket.get_or_try_init(|| self.open_bucket()).await
    }

    async fn open_bucket(&self) -> Result<kv::Store, StoreError> {
        let mut context = jetstream::new(self.client.clone());
        context.set_timeout(TIMEOUT);
        let bucket = match context.get_key_value(&self.name).await {
            Ok(bucket) => bucket,
            Err(error) if self.options.read_only => return Err(unavailable(error)),
            Err(_) => {
                let is_cluster = self.client.try_server_info().is_some_and(|server| server.cluster.is_some());
                let num_replicas = self.options.replicas.unwrap_or(if is_cluster { 3 } else { 1 });
                let config =
                    kv::Config { bucket: self.name.clone(), history: 1, num_replicas, ..kv::Config::default() };
                context.create_key_value(config).await.map_err(unavailable)?
            }
        };
        if !self.options.read_only && last(&bucket, "format").await?.version == 0 {
            // If another replica is first, the check below reads its version.
            let _ = bucket.update("format", FORMAT.to_string().into(), 0).await;
        }
        match last(&bucket, "format").await?.value.as_slice() {
            [] => Err(unavailable("the bucket has no format version yet")),
            version => check_format(version).map(|()| bucket),
        }
    }

    pub(super) async fn get(&self, key: &Key) -> Result<Stored, StoreError> {
        last(self.bucket().await?, &key.encode()).await
    }

    pub(super) async fn replace(&self, key: &Key, read: &Stored, value: &[u8]) -> Result<u64, StoreError> {
        let bucket = self.bucket().await?;
        if let Some(server) = self.client.try_server_info().filter(|server| value.len() + 256 > server.max_payload) {
            return Err(unavailable(format_args!(
                "{} bytes are over NATS's max_payload of {}; raise it",
                value.len(),
                server.max_payload
            )));
        }
        bucket.update(key.encode(), value.to_vec().into(), read.version).await.map_err(|error| match error.kind() {
            kv::UpdateErrorKind::WrongLastRevision => StoreError::Conflict,
            _ => unavailable(error),
        })
    }

    pub(super) async fn put_all(&self, changes: Vec<(Key, Vec<u8>)>) -> Result<(), StoreError> {
        let bucket = self.bucket().await?;
        let put = async |(key, value): (Key, Vec<u8>)| {
            bucket.put(key.encode(), value.into()).await.map(drop).map_err(unavailable)
        };
        futures_util::stream::iter(changes).map(put).buffer_unordered(PARALLEL_WRITES).try_collect().await
    }

    pub(super) async fn follow(
        &self,
        mut position: u64,
        mut tell: impl FnMut(Event<'_>) -> bool,
    ) -> Result<(), StoreError> {
        let bucket = self.bucket().await?;
        // Positions in a new bucket of the same name mean nothing to this reader.
        if bucket.stream.get_info().await.map_err(unavailable)?.created != bucket.stream.cached_info().created
            && position > 0
        {
            return Err(unavailable("the bucket was made anew; restart this replica"));
        }
        let mut changes = bucket.watch_all_from_revision(position + 1).await.map_err(unavailable)?;
        loop {
            let (before, newest) = (position, last(bucket, ">").await?.version);
            if newest < position {
                return Err(unavailable("the bucket has gone back in time"));
            }
            if newest == position && !tell(Event::Current(position)) {
                return Ok(());
            }
            let deadline = Instant::now() + HEARTBEAT;
            while let Ok(entry) = timeout_at(deadline, changes.next()).await {
                let entry = entry.ok_or_else(|| unavailable("the watch ended"))?.map_err(unavailable)?;
                position = entry.revision;
                let goes_on = match Key::decode(&entry.key) {
                    Some(Key::Format) => check_format(&entry.value).map(|()| true)?,
                    Some(key) => tell(Event::Changed(key, &entry.value)),
                    None => true,
                };
                if !goes_on || !tell(if entry.delta == 0 { Event::Current(position) } else { Event::Reached(position) })
                {
                    return Ok(());
                }
            }
            if position == before && position < newest {
                return Err(unavailable("the watch has stalled"));
            }
        }
    }
}

/// Asks the leader, since a follower may lag. A deleted key has an empty value.
async fn last(bucket: &kv::Store, key: &str) -> Result<Stored, StoreError> {
    match bucket.stream.get_last_raw_message_by_subject(&format!("{}{key}", bucket.prefix)).await {
        Ok(message) => Ok(Stored { value: message.payload.to_vec(), version: message.sequence }),
        Err(error) if error.kind() == LastRawMessageErrorKind::NoMessageFound => Ok(Stored::default()),
        Err(error) => Err(unavailable(error)),
    }
}
