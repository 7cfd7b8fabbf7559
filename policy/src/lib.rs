//! Labels, their order, the policy file and every flow decision. This crate does no I/O.
//!
//! Every rule that compares or chooses labels is here, and the monitor applies them. A decision that lets
//! data into the store or out of Trapeze returns a *permit*, which only this crate can make.

mod action;
mod bucket;
mod call;
mod ceiling;
mod change;
mod channel;
mod claims;
mod context;
mod declassifier;
mod edition;
mod email;
pub mod file;
mod flow;
mod granter;
mod http;
mod issuer;
mod join;
mod label;
mod login;
mod openings;
mod order;
mod quota;
mod refusal;
mod rekognition;
mod review;
mod route;
mod schedule;
mod scope;
mod secrets;
mod start;
mod stored;
mod suggest;
mod tcp;
mod tenant;
mod workflow;
mod writers;

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use action::ActionRules;
pub use action::NotRaised;
pub use bucket::{BUCKET_NAME_RULE, Bucket, BucketLocation, is_bucket_name, is_region_name};
pub use ceiling::Ceiling;
pub use change::{Change, Effect, Flows};
pub use channel::{Access, Channel, Destination, ExchangePermit, SendPermit};
pub use context::{SecurityContext, StoredContext};
pub use declassifier::{Callers, Declassifier, DeclassifierCall, DeclassifyPermit, Low};
pub use edition::Edition;
pub use email::{EmailRules, MailPermit, Mailbox, RefusedRecipient, is_plain_address};
pub use file::PolicyError;
pub use flow::{RaisePermit, ReadPermit, WritePermit};
use granter::Granter;
pub use granter::{GrantPermit, GranterCall, Granting};
pub use http::{AddressPermit, HttpCall, HttpRefusal, HttpRule, HttpServer, RequestPermit};
pub use http::{Host, Hosts, Origin, OriginError, Scheme, is_same_header};
pub use issuer::{ClaimError, Issuer, MAX_ACCOUNT_BYTES, is_loopback, is_trustworthy_url};
pub use label::{Label, LabelError};
pub use login::{GrantRecord, Grants, Login, MAILTO, RemovedUser};
pub use openings::{OpeningError, Openings};
use order::Order;
use quota::Quotas;
pub use quota::{Quota, format_size};
pub use refusal::{Denied, Forbidden, LabelRefusal};
pub use rekognition::Rekognition;
pub use scope::{Bindings, Scope};
pub use secrets::{SECRET_NAME_RULE, SecretPermit, SecretUse, is_secret_name};
pub use start::{LABEL_HEADER, NotStarted, Start, StartRefusal};
pub use stored::{StoredLabel, UnknownLabel};
pub use suggest::nearest;
pub use tcp::{Endpoint, TcpClash, TcpPermit, TcpRefusal, TcpRule, TcpServer};
pub use tenant::{NotATenant, Tenant};
pub use workflow::Transition;
pub use writers::NameSpace;
use writers::Writers;

#[derive(Debug)]
pub struct Policy {
    name: Option<String>,
    order: Order,
    http: Vec<HttpRule>,
    tcp: Vec<TcpRule>,
    logins: Logins,
    issuers: Vec<Issuer>,
    logs: Label,
    email: EmailRules,
    buckets: BTreeMap<String, Bucket>,
    actions: HashMap<String, ActionRules>,
    rekognition: Option<Rekognition>,
    watches_includes: bool,
    retention: Retention,
    quotas: Quotas,
    declassifiers: BTreeMap<String, Declassifier>,
    granters: BTreeMap<String, Granter>,
    writers: Writers,
    /// These actions may read each secret.
    secrets: BTreeMap<String, Vec<String>>,
}

/// `Retention` says how much the history and the audit keep for the operator. Without a policy they keep
/// nothing.
#[derive(Debug, Clone, Copy, Default)]
pub struct Retention {
    /// A write can be rolled back for this long.
    pub history: Duration,
    /// The audit keeps this many events for each action, kind and user.
    pub audit_events: u32,
}

/// `Logins` says whether callers must log in, and so how they come by a label.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Logins {
    /// There is no policy file: everybody is `public`.
    None,
    /// A login is optional: a caller with no credentials is `public`.
    Optional,
    Required,
}

impl Policy {
    /// Reads a policy file's text. `file_name` is for error messages.
    pub fn parse(file_name: &str, text: &str) -> Result<Self, PolicyError> {
        file::parse(file_name, text)
    }

    /// Makes the policy that applies without a policy file: one label, `public`, and no login.
    pub fn single_label() -> Self {
        Self {
            name: None,
            order: Order::single(),
            http: Vec::new(),
            tcp: Vec::new(),
            logins: Logins::None,
            issuers: Vec::new(),
            logs: Label::public(),
            email: EmailRules::default(),
            buckets: BTreeMap::new(),
            actions: HashMap::new(),
            rekognition: None,
            watches_includes: true,
            retention: Retention::default(),
            quotas: Quotas::default(),
            declassifiers: BTreeMap::new(),
            granters: BTreeMap::new(),
            writers: Writers::new(),
            secrets: BTreeMap::new(),
        }
    }

    /// Returns the label that `text` spells, if this policy has it.
    pub fn label(&self, text: &str) -> Result<Label, LabelError> {
        self.order.label(text)
    }

    /// Returns the labels and families, as the policy spells them, built-in ones included.
    pub fn declared(&self) -> impl Iterator<Item = String> {
        self.order.spellings()
    }

    /// Returns each pair of a label or family and one that is directly above it.
    pub fn edges(&self) -> impl Iterator<Item = (String, String)> {
        let spell = |(lower, upper): (&Scope, Scope)| (lower.spelling(), upper.spelling());
        self.order.edges().map(spell)
    }

    pub fn edition(&self) -> Edition {
        self.order.edition
    }

    pub fn log_label(&self) -> &Label {
        &self.logs
    }

    /// Returns the policy's name, by which a store knows it from one version to the next.
    pub fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub fn retention(&self) -> Retention {
        self.retention
    }

    pub fn logins(&self) -> Logins {
        self.logins
    }

    pub fn issuers(&self) -> &[Issuer] {
        &self.issuers
    }

    pub fn buckets(&self) -> &BTreeMap<String, Bucket> {
        &self.buckets
    }

    /// Returns the declassifiers, by the names of their actions.
    pub fn declassifiers(&self) -> &BTreeMap<String, Declassifier> {
        &self.declassifiers
    }

    /// Says whether the sandbox's supervisor sees the files that a compiler opens. That is not a security
    /// measure.
    pub fn watches_includes(&self) -> bool {
        self.watches_includes
    }
}
