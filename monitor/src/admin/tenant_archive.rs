//! An archive of one tenant. A table has rows in it only if this file selects them.

use std::collections::BTreeSet;
use std::io::Write;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use trapeze_common::BoxError;
use trapeze_policy::Tenant;

use super::archive::{Lines, TABLES};
use super::census;
use crate::database::{ConnectionLease, Database, DatabaseError, Row, Statement};
use crate::objects::{self, ObjectReader};
use crate::queue::jobs::Kind as JobKind;
use crate::store::blob::{Blob, Piece};
use crate::store::{self, Kind, Value};
use crate::{sql, workflows};

const NAMES_AT_ONCE: usize = 200;

type Names = BTreeSet<String>;

/// `Parts` names the tenant's rows in the tables that have no label, or more than the tenant's.
#[derive(Debug, Default)]
struct Parts {
    labels: Names,
    /// These accounts and addresses have a grant or a login at one of the labels.
    holders: Names,
    /// These users have no other tenant's label, so their passwords open nothing else.
    users: Names,
    blobs: Names,
    jobs: Names,
    runs: Names,
    tokens: Names,
    definitions: Names,
}

/// Writes out what the tenant has at one moment, and returns the number of rows. Objects in a real bucket are
/// copied in, so that the archive outlives an erasure.
pub async fn export(
    database: &Database,
    tenant: &Tenant<'_>,
    to: &mut impl Write,
) -> Result<u64, BoxError> {
    let mut lease = database.lease().await?;
    lease.begin_snapshot().await?;
    let mut parts = Parts::find(&mut lease, tenant).await?;
    let (mut lines, mut remote) = (Lines::begin(to)?, Vec::<(Blob, Vec<Piece>)>::new());
    for table in &TABLES {
        let conditions = match table.name {
            "facets" => vec![store::is_in(lease.dialect(), tenant.scopes())],
            name => parts.conditions(name),
        };
        let mut write = |row: Row| {
            let mut line = table.encode(&row)?;
            let blob = (table.name == "facets").then(|| row.optional_text(5));
            match blob.transpose()?.flatten().map(Blob) {
                Some(blob) if blob.remote().is_some() => {
                    let (kind, bytes) = (Kind::Bytes, row.bytes(4)?.to_vec().into());
                    let (value, pieces) = objects::brought_home(Value { kind, bytes })?;
                    (line[5], line[6]) = (
                        BASE64_STANDARD.encode(value.bytes).into(),
                        blob.name().into(),
                    );
                    remote.push((blob, pieces));
                }
                local => parts.blobs.extend(local.map(|blob| blob.0)),
            }
            Ok::<_, BoxError>(lines.add(&line)?)
        };
        for condition in conditions {
            lease
                .for_each(table.select(Some(condition)), &mut write)
                .await?;
        }
    }
    lease.roll_back().await?;
    let reader = ObjectReader::new(database);
    for (blob, pieces) in &remote {
        for piece in pieces {
            let write = |number, bytes: &[u8]| {
                let bytes = BASE64_STANDARD.encode(bytes);
                lines.add(&json!([
                    "blob_chunks",
                    blob.name(),
                    piece.name,
                    number,
                    bytes
                ]))
            };
            reader.read(blob, piece, write).await?;
        }
    }
    Ok(lines.end()?)
}

impl Parts {
    async fn find(lease: &mut ConnectionLease<'_>, tenant: &Tenant<'_>) -> Result<Self, BoxError> {
        let mut parts = Self::default();
        let tables = ["grants", "logins", "secrets", "dead_letters"];
        let labels = census::labels(lease, tenant, &tables).await?;
        parts
            .labels
            .extend(labels.iter().map(|it| it.0.to_string()));
        parts.find_users(lease, tenant).await?;
        // One-way requests are the old deployment's to send.
        let sends = JobKind::OneWayRequests.queue("");
        let jobs = census::jobs(lease, tenant).await?.into_iter();
        parts
            .jobs
            .extend(jobs.filter(|it| !it.1.ends_with(&sends)).map(|it| it.0));
        for (id, rows) in workflows::runs_of(lease, tenant).await? {
            if !rows.is_shared {
                parts.runs.insert(id);
                parts.jobs.extend(rows.jobs);
                parts.tokens.extend(rows.tokens);
                parts.definitions.extend(rows.definition);
            }
        }
        Ok(parts)
    }

    async fn find_users(
        &mut self,
        lease: &mut ConnectionLease<'_>,
        tenant: &Tenant<'_>,
    ) -> Result<(), DatabaseError> {
        let (mut inside, mut outside) = (Names::new(), Names::new());
        let select = sql!(
            "SELECT holder, label, is_held FROM grants UNION ALL SELECT account, label, expires FROM logins \
             UNION ALL SELECT name, label, 1 FROM users"
        );
        let add = |row: Row| {
            let (holder, label) = (row.text(0)?, row.label(1)?);
            let is_held = row.integer(2)? != 0 && !label.as_str().is_empty();
            if tenant.has(&label) {
                inside.extend(is_held.then(|| holder.clone()));
                self.holders.insert(holder);
            } else if is_held {
                outside.insert(holder);
            }
            Ok::<_, DatabaseError>(())
        };
        lease.for_each(select, add).await?;
        for row in lease
            .fetch(sql!("SELECT name, email_key FROM users"))
            .await?
        {
            let aliases = [row.text(0)?, format!("mailto:{}", row.text(1)?)];
            let is_in = |names: &Names| aliases.iter().any(|it| names.contains(it));
            if is_in(&inside) && !is_in(&outside) {
                self.users.insert(row.text(0)?);
            }
        }
        Ok(())
    }

    /// Returns conditions that together select the tenant's rows of a table, each row once.
    fn conditions(&self, table: &str) -> Vec<Statement<'static>> {
        let labelled = || one_of("label", &self.labels);
        // A row with no label is about its holder as a whole.
        let with_holders = |column| {
            labelled()
                .into_iter()
                .chain(one_of(column, &self.holders))
                .collect()
        };
        match table {
            "users" => one_of("name", &self.users),
            "user_buckets" => one_of("user_name", &self.users),
            "grants" => with_holders("label = '' AND holder"),
            "logins" => with_holders("label = '' AND account"),
            "addresses" => one_of("account", &self.holders),
            "secrets" | "dead_letters" => labelled(),
            "blob_chunks" => one_of("blob_id", &self.blobs),
            "jobs" => one_of("id", &self.jobs),
            "stream_records" => one_of("lane", &self.jobs),
            "workflow_definitions" => one_of("digest", &self.definitions),
            "workflow_runs" => one_of("id", &self.runs),
            "workflow_branches" => one_of("run_id", &self.runs),
            "workflow_tokens" => one_of("id", &self.tokens),
            _ => Vec::new(),
        }
    }
}

fn one_of(column: &'static str, names: &Names) -> Vec<Statement<'static>> {
    let condition = |some: &[&String]| {
        let each = Statement::join(some.iter().map(|&it| sql!("?", it.clone())), ", ");
        sql!(column).then(sql!(" IN (")).then(each).then(sql!(")"))
    };
    Vec::from_iter(names)
        .chunks(NAMES_AT_ONCE)
        .map(condition)
        .collect()
}
