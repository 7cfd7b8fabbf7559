//! What `--allow-tcp` and `--allow-http` open where there is no policy file.

use crate::{HttpRule, Logins, Policy, TcpRule};

/// `Openings` holds the servers and origins that the flags name. Each is at `public`, the only label.
#[derive(Debug, Clone, Default)]
pub struct Openings {
    tcp: Vec<TcpRule>,
    http: Vec<HttpRule>,
}

/// An `OpeningError` says why the flags are refused, and what to do instead.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct OpeningError(String);

impl Openings {
    /// Reads the flags' values. Empty ones are skipped, as a variable may be set to nothing.
    pub fn parse(tcp: &[String], http: &[String]) -> Result<Self, OpeningError> {
        let mut openings = Self::default();
        for (table, key, values) in [("tcp", "label", tcp), ("http", "accepts", http)] {
            for value in values
                .iter()
                .map(|it| it.trim())
                .filter(|it| !it.is_empty())
            {
                let policy = as_a_table(table, value, key)?;
                openings.tcp.extend(policy.tcp);
                openings.http.extend(policy.http);
            }
        }
        Ok(openings)
    }

    pub fn is_empty(&self) -> bool {
        self.tcp.is_empty() && self.http.is_empty()
    }

    /// Returns the flags that open the same, for another process.
    pub fn flags(&self) -> Vec<String> {
        let tcp = (self.tcp.iter()).map(|rule| format!("--allow-tcp={}", rule.endpoint));
        let http = self.http.iter().map(|rule| format!("--allow-http={rule}"));
        tcp.chain(http).collect()
    }

    /// Fails if anything is to be opened although there is a policy file, which alone says what is open.
    pub fn check_beside(&self, policy: &Policy) -> Result<(), OpeningError> {
        if self.is_empty() || policy.logins == Logins::None {
            return Ok(());
        }
        let tcp = (self.tcp.iter()).map(|rule| format!("[tcp.\"{}\"] with a label", rule.endpoint));
        let http = (self.http.iter())
            .map(|rule| format!("[http.\"{rule}\"] with the label that it accepts"));
        Err(OpeningError(format!(
            "--allow-tcp and --allow-http (TRAPEZE_ALLOW_TCP and TRAPEZE_ALLOW_HTTP) apply only \
             without a policy; in the policy, write {}",
            Vec::from_iter(tcp.chain(http)).join(", and ")
        )))
    }

    /// Opens the servers and origins in a policy that has no file.
    pub fn add_to(&self, mut policy: Policy) -> Result<Policy, OpeningError> {
        self.check_beside(&policy)?;
        policy.tcp.extend(self.tcp.iter().cloned());
        policy.http.extend(self.http.iter().cloned());
        let checked = policy.check_tcp(|_| Vec::new());
        checked.map_err(|clash| OpeningError(format!("--allow-tcp: {clash}")))?;
        Ok(policy)
    }
}

/// Reads a flag's value as the name of a table, so that the two have one syntax.
fn as_a_table(table: &str, value: &str, key: &str) -> Result<Policy, OpeningError> {
    let escape = |character| format!("\\U{:08X}", u32::from(character));
    let name: String = value.chars().map(escape).collect();
    let text = format!("[labels]\n[{table}.\"{name}\"]\n{key} = \"public\"\n");
    Policy::parse("", &text).map_err(|error| {
        let example = match table {
            "tcp" => "db.internal:5432",
            _ => "https://api.example.com or https://*.example.com",
        };
        // The value is left out, as a mistaken one may be a URL with a password.
        let message = error.message;
        OpeningError(format!(
            "--allow-{table}: {message}; give a value such as {example}"
        ))
    })
}
