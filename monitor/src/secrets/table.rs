//! The table of secrets. Each is sealed, and bound to its name and label.

use anyhow::Context;
use trapeze_policy::{Scope, SecretPermit, StoredLabel};

use crate::audit::Audit;
use crate::database::{Database, DatabaseError, Dialect, Statement};
use crate::keys::SealingKey;
use crate::sql;

/// A `SecretValue` holds a secret's text, and does not show it when it is printed.
pub struct SecretValue(pub String);

/// `Secrets` reads and writes the table. The empty label stands for the deployment.
#[derive(Debug, Clone)]
pub struct Secrets(pub Database);

impl SecretValue {
    pub const HEADER_RULE: &str =
        "a header takes one line of printable ASCII, with no space at either end";

    pub fn fits_a_header(&self) -> bool {
        self.0.trim() == self.0 && self.0.chars().all(|c| matches!(c, ' '..='~'))
    }
}

impl Secrets {
    pub async fn set(
        &self,
        name: &str,
        label: &StoredLabel,
        value: &SecretValue,
        key: &SealingKey,
    ) -> anyhow::Result<()> {
        let sealed = key.seal(&context(name, label), &value.0);
        let sealed = sealed.context("the secret cannot be encrypted")?;
        let insert = sql!(
            "INSERT INTO secrets (name, label, sealed) VALUES (?, ?, ?)",
            name,
            label,
            &*sealed
        );
        let replace = match self.0.dialect() {
            Dialect::MySql => sql!(" ON DUPLICATE KEY UPDATE sealed = ?", &*sealed),
            _ => sql!(
                " ON CONFLICT (name, label) DO UPDATE SET sealed = ?",
                &*sealed
            ),
        };
        self.0.execute(insert.then(replace)).await?;
        Ok(self.audit("secret-set", name, label).await?)
    }

    /// Says whether the key opens one of the secrets, or there are none.
    pub async fn may_be_sealed_with(&self, key: &SealingKey) -> Result<bool, DatabaseError> {
        let all = self.list().await?;
        for (name, label) in &all {
            let sealed = self.sealed(name, label).await?;
            if sealed.is_some_and(|it| open(key, name, label, &it).is_some()) {
                return Ok(true);
            }
        }
        Ok(all.is_empty())
    }

    /// Removes a secret, and says whether there was one.
    pub async fn remove(&self, name: &str, label: &StoredLabel) -> Result<bool, DatabaseError> {
        let delete = sql!(
            "DELETE FROM secrets WHERE name = ? AND label = ?",
            name,
            label
        );
        let was_there = self.0.execute(delete).await? > 0;
        if was_there {
            self.audit("secret-remove", name, label).await?;
        }
        Ok(was_there)
    }

    /// Returns each secret's name and label.
    pub async fn list(&self) -> Result<Vec<(String, StoredLabel)>, DatabaseError> {
        let select = sql!("SELECT name, label FROM secrets ORDER BY name, label");
        let rows = self.0.fetch(select).await?;
        rows.iter()
            .map(|row| Ok((row.text(0)?, row.label(1)?)))
            .collect()
    }

    /// Encrypts every secret with the current key. Returns each name and label, and whether a key opened it.
    pub async fn reseal(
        &self,
        key: &SealingKey,
    ) -> Result<Vec<(String, StoredLabel, bool)>, DatabaseError> {
        let mut outcomes = Vec::new();
        for (name, label) in self.list().await? {
            let Some(old) = self.sealed(&name, &label).await? else {
                continue;
            };
            let value = open(key, &name, &label, &old);
            let new = value.and_then(|value| key.seal(&context(&name, &label), &value.0));
            if let Some(new) = &new {
                let update = sql!(
                    "UPDATE secrets SET sealed = ? WHERE name = ? AND label = ? AND sealed = ?",
                    &**new,
                    &*name,
                    &label,
                    &*old
                );
                self.0.execute(update).await?;
            }
            outcomes.push((name, label, new.is_some()));
        }
        Ok(outcomes)
    }

    /// Returns the labels that have the permit's secret, of those that it covers. It may return others too.
    pub(super) async fn owners(
        &self,
        permit: &SecretPermit,
    ) -> Result<Vec<StoredLabel>, DatabaseError> {
        let (mut labels, mut selects) = (Vec::new(), Vec::new());
        let select = || {
            sql!(
                "SELECT label FROM secrets WHERE name = ? AND ",
                permit.name()
            )
        };
        for scope in permit.owners() {
            match scope.label() {
                Some(label) => labels.push(sql!("?", label.to_string())),
                None => selects.push(select().then(range_of(scope))),
            }
        }
        if !labels.is_empty() {
            let each = Statement::join(labels, ", ");
            selects.push(select().then(sql!("label IN (")).then(each).then(sql!(")")));
        }
        if selects.is_empty() {
            return Ok(Vec::new());
        }
        let rows = self.0.fetch(Statement::join(selects, " UNION ")).await?;
        rows.iter().map(|row| row.label(0)).collect()
    }

    pub(super) async fn sealed(
        &self,
        name: &str,
        label: &StoredLabel,
    ) -> Result<Option<Vec<u8>>, DatabaseError> {
        let select = sql!(
            "SELECT sealed FROM secrets WHERE name = ? AND label = ?",
            name,
            label
        );
        let row = self.0.fetch(select).await?.pop();
        row.map(|row| row.bytes(0).map(Vec::from)).transpose()
    }

    async fn audit(
        &self,
        command: &str,
        name: &str,
        label: &StoredLabel,
    ) -> Result<(), DatabaseError> {
        Audit(self.0.clone())
            .record_change(command, name, label.as_str())
            .await
    }
}

pub(super) fn open(
    key: &SealingKey,
    name: &str,
    label: &StoredLabel,
    sealed: &[u8],
) -> Option<SecretValue> {
    key.open(&context(name, label), sealed).map(SecretValue)
}

/// Returns the text that binds a secret to its name, which has no slash, and its label. A bucket's text never
/// begins with a slash.
fn context(name: &str, label: &StoredLabel) -> String {
    format!("/secret/{name}/{label}")
}

/// Selects the labels that begin as the members of `scope` do. In ASCII, `;` follows `:` and `0` follows `/`.
fn range_of(scope: &Scope) -> Statement<'static> {
    let ids = Vec::from_iter(scope.spelt_ids().into_iter().map_while(|id| id));
    let (stem, start) = (scope.stem(), ids.join("/"));
    let (first, end) = match ids.is_empty() {
        true => (stem.to_owned(), stem.replace(':', ";")),
        false => (format!("{stem}{start}/"), format!("{stem}{start}0")),
    };
    sql!("label >= ? AND label < ?", first, end)
}

opaque_debug!(SecretValue);
