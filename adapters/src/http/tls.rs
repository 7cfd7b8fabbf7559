//! TLS on both sides. No certificate, ticket or session is kept from one connection to the next.

use std::fmt;
use std::sync::Arc;

use aws_lc_rs::signature::Ed25519KeyPair;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose,
};
use rustls_platform_verifier::BuilderVerifierExt;
use tokio::sync::OnceCell;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::server::NoServerSessionStorage;
use tokio_rustls::rustls::{ClientConfig, ServerConfig};

use super::answer::Cause;
use crate::shim::Services;

const PROTOCOL: &[u8] = b"http/1.1";

pub(crate) struct Tls {
    /// Only this proxy's actions trust it. Its key is never written anywhere.
    authority: CertifiedIssuer<'static, KeyPair>,
    authority_pem: String,
    /// Reading the system's roots is slow, and most actions never need them.
    connector: OnceCell<TlsConnector>,
}

impl Services {
    /// The certificate that actions must trust, as PEM. It is public.
    pub fn authority(&self) -> &str {
        &self.http.authority_pem
    }
}

impl Tls {
    pub fn new() -> Result<Self, String> {
        let mut params = named("Trapeze shim authority", CertificateParams::default());
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let authority = authority_key()
            .and_then(|key| Ok(CertifiedIssuer::self_signed(params, key)?))
            .map_err(|error| format!("cannot make the shim's certificate authority: {error}"))?;
        Ok(Self {
            authority_pem: authority.pem(),
            authority,
            connector: OnceCell::new(),
        })
    }

    /// For one connection from an action, which expects `host`. The first call is slow.
    pub(super) fn serving(&self, host: String) -> Result<Arc<ServerConfig>, Cause> {
        let mut params = named("Trapeze shim", CertificateParams::new([host])?);
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        let chain = vec![params.signed_by(&key, &self.authority)?.into()];
        let mut config = ServerConfig::builder_with_provider(default_provider().into())
            .with_safe_default_protocol_versions()?
            .with_no_client_auth()
            .with_single_cert(chain, PrivateKeyDer::Pkcs8(key.serialize_der().into()))?;
        config.alpn_protocols = vec![PROTOCOL.into(), b"http/1.0".into()];
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(config.into())
    }

    /// It trusts the system's roots, or those that the proxy's `SSL_CERT_FILE` names.
    pub(super) async fn connector(&self) -> Result<&TlsConnector, Cause> {
        let load = || {
            let mut config = ClientConfig::builder_with_provider(default_provider().into())
                .with_safe_default_protocol_versions()?
                .with_platform_verifier()?
                .with_no_client_auth();
            config.alpn_protocols = vec![PROTOCOL.into()];
            config.resumption = Resumption::disabled();
            Ok(TlsConnector::from(Arc::new(config)))
        };
        let loading = || async { tokio::task::spawn_blocking(load).await? };
        self.connector.get_or_try_init(loading).await
    }
}

/// AWS-LC takes tens of milliseconds to seed its generator, which every cold start would pay. An
/// Ed25519 key is just random bytes, which the kernel has, and it signs without more.
fn authority_key() -> Result<KeyPair, Cause> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed).map_err(|error| error.to_string())?;
    let key = Ed25519KeyPair::from_seed_unchecked(&seed)?.to_pkcs8v1()?;
    Ok(KeyPair::try_from(key.as_ref())?)
}

fn named(name: &str, mut params: CertificateParams) -> CertificateParams {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tls").finish_non_exhaustive()
    }
}
