//! The certificate authority with which the shim answers an action's TLS connections.
//!
//! No certificate, ticket or session is kept from one connection to the next.

use std::sync::Arc;

use aws_lc_rs::signature::Ed25519KeyPair;
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DistinguishedName, DnType,
    ExtendedKeyUsagePurpose, IsCa, KeyPair, KeyUsagePurpose,
};
use tokio_rustls::rustls::ServerConfig;
use tokio_rustls::rustls::crypto::aws_lc_rs::default_provider;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::server::NoServerSessionStorage;
use trapeze_common::BoxError;

#[derive(Debug, thiserror::Error)]
#[error("cannot make the shim's certificate authority: {0}")]
pub(crate) struct AuthorityError(BoxError);

const PROTOCOL: &[u8] = b"http/1.1";

pub(crate) struct Authority {
    /// This holds the authority's certificate, which only this proxy's actions trust, and its key, which is
    /// never written anywhere.
    authority: CertifiedIssuer<'static, KeyPair>,
    authority_pem: String,
}

impl Authority {
    pub fn new() -> Result<Self, AuthorityError> {
        let mut params = named("Trapeze shim authority", CertificateParams::default());
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let authority = authority_key()
            .and_then(|key| Ok(CertifiedIssuer::self_signed(params, key)?))
            .map_err(AuthorityError)?;
        Ok(Self {
            authority_pem: authority.pem(),
            authority,
        })
    }

    /// Returns the certificate that actions must trust, as PEM. It is public.
    pub fn pem(&self) -> &str {
        &self.authority_pem
    }

    /// Makes the settings for one connection from an action, which expects `host`. The first call is slow.
    pub fn serving(&self, host: String) -> Result<Arc<ServerConfig>, BoxError> {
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
}

/// Makes the authority's key. AWS-LC takes tens of milliseconds to seed its generator, which every cold start
/// would pay. An Ed25519 key is just random bytes, which the kernel has, and it signs without more.
fn authority_key() -> Result<KeyPair, BoxError> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)?;
    let key = Ed25519KeyPair::from_seed_unchecked(&seed)?.to_pkcs8v1()?;
    Ok(KeyPair::try_from(key.as_ref())?)
}

fn named(name: &str, mut params: CertificateParams) -> CertificateParams {
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

opaque_debug!(Authority);
