//! The relay's URL. No error quotes any part of it (G6).

use lettre::transport::smtp::authentication::Credentials;
use lettre::transport::smtp::extension::ClientId;
use percent_encoding::percent_decode_str;
use trapeze_policy::is_loopback;
use url::Url;

const FORM: &str = "expected smtp://USER:PASSWORD@HOST:PORT or smtps://…, \
    with any / ? # or @ in the login percent-encoded";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Tls {
    Implicit,
    Required,
    /// STARTTLS is used if the relay offers it.
    Opportunistic,
    None,
}

pub(crate) struct Setting {
    pub host: String,
    pub port: u16,
    pub tls: Tls,
    pub credentials: Option<Credentials>,
    pub hello: ClientId,
}

impl Setting {
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let url = Url::parse(text).map_err(|_| FORM)?;
        if !matches!(url.path(), "" | "/") || url.fragment().is_some() {
            return Err(FORM);
        }
        let host = url.host_str().ok_or(FORM)?.trim_matches(['[', ']']);
        let (port, tls) = match url.scheme() {
            "smtps" => (465, Tls::Implicit),
            "smtp" if is_loopback(host) => (587, Tls::Opportunistic),
            "smtp" => (587, Tls::Required),
            _ => return Err(FORM),
        };
        let mut setting = Self {
            host: host.into(),
            port: url.port().unwrap_or(port),
            tls,
            credentials: read_credentials(&url)?,
            hello: ClientId::default(),
        };
        for (name, value) in url.query_pairs() {
            setting.set(&name, &value)?;
        }
        Ok(setting)
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), &'static str> {
        let is_of_a_host = |c: char| c.is_ascii_alphanumeric() || c == '.' || c == '-';
        match (name, value) {
            ("tls", _) if self.tls == Tls::Implicit => {
                return Err("smtps:// always uses TLS, and takes no tls option");
            }
            ("tls", "required") => self.tls = Tls::Required,
            ("tls", "opportunistic") => self.tls = Tls::Opportunistic,
            ("tls", "none") => self.tls = Tls::None,
            ("tls", _) => return Err("tls is required, opportunistic or none"),
            ("hello", _) if !value.is_empty() && value.chars().all(is_of_a_host) => {
                self.hello = ClientId::Domain(value.into());
            }
            ("hello", _) => return Err("hello takes a host name"),
            _ => return Err("the options are tls and hello"),
        }
        Ok(())
    }
}

fn read_credentials(url: &Url) -> Result<Option<Credentials>, &'static str> {
    let decode = |text| match percent_decode_str(text).decode_utf8() {
        Ok(text) => Ok(text.into_owned()),
        Err(_) => Err("the login is not UTF-8"),
    };
    match (url.username(), url.password()) {
        ("", None) => Ok(None),
        ("", Some(_)) | (_, None) => Err("a login needs both a user and a password"),
        (user, Some(password)) => Ok(Some(Credentials::new(decode(user)?, decode(password)?))),
    }
}

#[cfg(test)]
mod tests {
    use super::{Setting, Tls};

    #[test]
    fn tls_is_required_unless_the_relay_is_on_loopback_or_the_operator_says_otherwise() {
        for (url, port, tls) in [
            ("smtp://mail.example", 587, Tls::Required),
            ("smtp://192.0.2.1:25", 25, Tls::Required),
            ("smtp://localhost.example", 587, Tls::Required),
            ("smtp://127.0.0.1.example", 587, Tls::Required),
            ("smtp://localhost:x@mail.example", 587, Tls::Required),
            ("smtp://localhost", 587, Tls::Opportunistic),
            ("smtp://127.0.0.1", 587, Tls::Opportunistic),
            ("smtp://[::1]:25", 25, Tls::Opportunistic),
            ("smtp://localhost?tls=required", 587, Tls::Required),
            ("smtp://mail.example?tls=none", 587, Tls::None),
            ("smtps://localhost", 465, Tls::Implicit),
        ] {
            let setting = Setting::parse(url).unwrap();
            assert_eq!((setting.port, setting.tls), (port, tls), "{url}");
        }
    }
}
