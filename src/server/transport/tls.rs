//! The server's certificate, replaced without a restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio_rustls::TlsAcceptor;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{RootCertStore, ServerConfig, ServerConnection};
use x509_parser::extensions::GeneralName;

use crate::ingest::files::Listing;
use crate::ingest::small_file::FileError;
use crate::state::reload::{Part, Reloaded, Reloads};

#[derive(Debug, thiserror::Error)]
pub(crate) enum TlsError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error(transparent)]
    Rustls(#[from] tokio_rustls::rustls::Error),
    #[error(transparent)]
    Watch(#[from] std::io::Error),
}

pub(crate) struct TlsFiles {
    pub certificate: PathBuf,
    pub key: PathBuf,
    /// With it, each client needs a certificate from this authority.
    pub client_authority: Option<PathBuf>,
}

#[derive(Clone)]
pub(crate) struct Tls(Reloaded<ServerConfig>);

impl Tls {
    pub(crate) fn start(files: TlsFiles, reloads: &Arc<Reloads>) -> Result<Self, TlsError> {
        let paths = [&files.certificate, &files.key]
            .into_iter()
            .chain(&files.client_authority)
            .cloned()
            .collect();
        let part = Part::new(paths, Listing::of);
        Ok(Self(reloads.keep(
            "certificate".to_owned(),
            part,
            move |_| files.read(),
        )?))
    }

    pub(in crate::server) fn acceptor(&self) -> TlsAcceptor {
        self.0.load_full().into()
    }
}

fn in_file(path: &Path, cause: impl std::fmt::Display) -> TlsError {
    FileError::new(path, cause).into()
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, TlsError> {
    let found: Vec<_> = CertificateDer::pem_file_iter(path)
        .and_then(Iterator::collect)
        .map_err(|error| in_file(path, error))?;
    if found.is_empty() {
        Err(in_file(path, "holds no PEM certificate"))
    } else {
        Ok(found)
    }
}

impl TlsFiles {
    fn read(&self) -> Result<ServerConfig, TlsError> {
        let crypto = Arc::new(tokio_rustls::rustls::crypto::aws_lc_rs::default_provider());
        let verifier = match &self.client_authority {
            Some(path) => {
                let mut roots = RootCertStore::empty();
                certificates(path)?
                    .into_iter()
                    .try_for_each(|root| roots.add(root))
                    .map_err(|error| in_file(path, error))?;
                WebPkiClientVerifier::builder_with_provider(roots.into(), Arc::clone(&crypto))
                    .build()
                    .map_err(|error| in_file(path, error))?
            }
            None => WebPkiClientVerifier::no_client_auth(),
        };
        let key = PrivateKeyDer::from_pem_file(&self.key)
            .map_err(|_| in_file(&self.key, "cannot be read as a PEM private key"))?;
        let versions =
            ServerConfig::builder_with_provider(crypto).with_safe_default_protocol_versions()?;
        let config = versions
            .with_client_cert_verifier(verifier)
            .with_single_cert(certificates(&self.certificate)?, key);
        let mut config = config.map_err(|error| {
            in_file(
                &self.key,
                format_args!("does not fit the certificate: {error}"),
            )
        })?;
        config.alpn_protocols = vec![b"h2".to_vec(), b"http/1.1".to_vec()];
        Ok(config)
    }
}

/// The common names, DNS names and URIs in the certificate that a client has proved to hold.
pub(super) fn client_names(connection: &ServerConnection) -> Option<Arc<[String]>> {
    let (_, certificate) =
        x509_parser::parse_x509_certificate(connection.peer_certificates()?.first()?).ok()?;
    let mut names = Vec::new();
    for name in certificate.subject().iter_common_name() {
        names.extend(name.as_str().ok().map(str::to_owned));
    }
    if let Ok(Some(alternatives)) = certificate.subject_alternative_name() {
        for name in &alternatives.value.general_names {
            if let GeneralName::DNSName(name) | GeneralName::URI(name) = name {
                names.push((*name).to_owned());
            }
        }
    }
    Some(names.into())
}
