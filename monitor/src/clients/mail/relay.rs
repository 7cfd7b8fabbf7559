//! Hands a message to the operator's relay, on a connection of its own.

use std::error::Error as _;
use std::time::Duration;
use std::{fmt, io, iter};

use lettre::transport::smtp::Error;
use lettre::transport::smtp::authentication::DEFAULT_MECHANISMS;
use lettre::transport::smtp::client::{AsyncSmtpConnection, TlsParameters};
use lettre::transport::smtp::extension::Extension;
use lettre::transport::smtp::response::Response;
use tokio::sync::OnceCell;
use tokio::time::timeout;
use tokio_rustls::rustls::{self, CertificateError};
use trapeze_policy::MailPermit;

use super::setting::{Setting, Tls};

/// A message is sent in pieces of this size, as lettre copies each one to stuff the dots.
const PIECE_BYTES: usize = 64 * 1024;
const LONGEST_GOODBYE: Duration = Duration::from_millis(250);

pub(crate) struct Relay {
    setting: Setting,
    /// The TLS settings are made on first use, because that reads all of the system's certificates.
    tls: OnceCell<Box<TlsParameters>>,
}

/// A `RelayError` describes a relay's failure for the log. It has none of the relay's or lettre's words,
/// which can quote the host or the login.
#[derive(Debug, thiserror::Error)]
#[error("email: the relay failed at {step}: {cause}")]
pub(crate) struct RelayError {
    step: &'static str,
    cause: String,
}

/// An `Accepted` holds a connection on which the relay has accepted the message, whatever becomes of the
/// connection now.
pub(crate) struct Accepted(AsyncSmtpConnection);

impl Relay {
    pub fn new(setting: Setting) -> Self {
        Self {
            setting,
            tls: OnceCell::new(),
        }
    }

    /// Sends a message. A failure, or dropping the future, closes the connection, and the relay forgets an
    /// unended message.
    pub async fn send(&self, permit: MailPermit, message: &[u8]) -> Result<Accepted, RelayError> {
        let mut connection = self.connect().await?;
        let sender = permit.sender().unwrap_or_default();
        let mut mail = format!("MAIL FROM:<{sender}>");
        let is_ascii = sender.is_ascii() && permit.recipients().iter().all(|to| to.is_ascii());
        for (is_needed, extension, parameter) in [
            (!is_ascii, Extension::SmtpUtfEight, "SMTPUTF8"),
            (
                !message.is_ascii(),
                Extension::EightBitMime,
                "BODY=8BITMIME",
            ),
        ] {
            if is_needed && !connection.server_info().supports_feature(extension) {
                let cause = format!("it lacks {extension}, which text outside ASCII needs");
                return Err(RelayError::new("MAIL", cause));
            } else if is_needed {
                mail = format!("{mail} {parameter}");
            }
        }
        expect("MAIL", &[250], connection.command(mail + "\r\n").await)?;
        for recipient in permit.recipients() {
            let command = format!("RCPT TO:<{recipient}>\r\n");
            expect("RCPT", &[250, 251], connection.command(command).await)?;
        }
        // Without a 354, the relay would take the message's lines for commands.
        expect("DATA", &[354], connection.command("DATA\r\n").await)?;
        let answer = connection.message_iter(message.chunks(PIECE_BYTES)).await;
        expect("the end of the message", &[250], answer)?;
        Ok(Accepted(connection))
    }

    async fn connect(&self) -> Result<AsyncSmtpConnection, RelayError> {
        let Setting { tls, hello, .. } = &self.setting;
        let implicit = match tls {
            Tls::Implicit => Some(self.tls_parameters().await?),
            _ => None,
        };
        let address = (self.setting.host.as_str(), self.setting.port);
        let connecting = AsyncSmtpConnection::connect_tokio1(address, None, hello, implicit, None);
        let mut connection = connecting.await.map_err(at("connecting"))?;
        match (tls, connection.can_starttls()) {
            (Tls::Required, false) => {
                return Err(RelayError::new("STARTTLS", "it does not offer TLS"));
            }
            (Tls::Required | Tls::Opportunistic, true) => {
                let starting = connection.starttls(self.tls_parameters().await?, hello);
                starting.await.map_err(at("STARTTLS"))?;
            }
            _ => {}
        }
        if let Some(credentials) = &self.setting.credentials {
            let offered = connection.server_info();
            if offered.get_auth_mechanism(DEFAULT_MECHANISMS).is_none() {
                return Err(RelayError::new("AUTH", "it offers neither PLAIN nor LOGIN"));
            }
            let answer = connection.auth(DEFAULT_MECHANISMS, credentials).await;
            expect("AUTH", &[235], answer)?;
        }
        Ok(connection)
    }

    async fn tls_parameters(&self) -> Result<TlsParameters, RelayError> {
        let make = || async { TlsParameters::new(self.setting.host.clone()).map(Box::new) };
        let made = self.tls.get_or_try_init(make).await;
        let cause = "there are no trusted certificates, or its name is invalid; see SSL_CERT_FILE";
        made.map(|parameters| TlsParameters::clone(parameters))
            .map_err(|_| RelayError::new("TLS", cause))
    }
}

impl fmt::Debug for Relay {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Relay")
    }
}

impl Accepted {
    pub async fn close(mut self, limit: Duration) {
        let _ = timeout(limit.min(LONGEST_GOODBYE), self.0.quit()).await;
    }
}

impl RelayError {
    fn new(step: &'static str, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self { step, cause }
    }
}

fn expect(
    step: &'static str,
    codes: &[u16],
    answer: Result<Response, Error>,
) -> Result<(), RelayError> {
    let code = answer.map_err(at(step))?.code();
    let is_expected = codes.contains(&code.into()).then_some(());
    is_expected.ok_or_else(|| RelayError::new(step, format!("it answered {code}")))
}

fn at(step: &'static str) -> impl Fn(Error) -> RelayError {
    move |error| RelayError::new(step, describe(&error))
}

fn describe(error: &Error) -> String {
    if let Some(code) = error.status() {
        let text = error.source().map(ToString::to_string).unwrap_or_default();
        let detail = enhanced_code(&text).map(|detail| format!(" {detail}"));
        return format!("it answered {code}{}", detail.unwrap_or_default());
    }
    let mut causes = iter::successors(error.source(), |&cause| cause.source());
    let Some(cause) = causes.find_map(|cause| cause.downcast_ref::<io::Error>()) else {
        return "it cannot be found, hung up, or does not speak SMTP".into();
    };
    match cause.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(rustls::Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
            "its certificate is from an unknown authority; name that in SSL_CERT_FILE".into()
        }
        Some(rustls::Error::InvalidCertificate(_)) => {
            "its certificate is expired, invalid, or for another name".into()
        }
        Some(_) => "TLS failed; check the scheme and port in TRAPEZE_SMTP".into(),
        None if cause.raw_os_error().is_some() => cause.to_string(),
        None => "its name cannot be resolved, or it hung up".into(),
    }
}

/// Returns the enhanced status code that `text` begins with, such as `5.7.8`.
fn enhanced_code(text: &str) -> Option<&str> {
    let word = text.split_whitespace().next()?;
    let is_number = |part: &str| part.len() <= 3 && part.parse::<u16>().is_ok();
    (word.split('.').count() == 3 && word.split('.').all(is_number)).then_some(word)
}
