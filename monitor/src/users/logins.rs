//! What users' tokens have said. Mail and schedules need that while the user is away.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use trapeze_common::clock::{milliseconds, now};
use trapeze_policy::{Grants, Login, Mailbox, Policy, StoredLabel};

use super::{Holder, Users};
use crate::database::{DatabaseError, Dialect};
use crate::sql;

impl Users {
    /// Remembers an issuer's login for `time`, in place of the account's earlier ones. Most logins say
    /// nothing new, and write nothing. `grants` are those that the login has now.
    pub(crate) async fn remember(
        &self,
        login: &Login,
        grants: &Grants,
        time: Duration,
    ) -> Result<(), DatabaseError> {
        let account = login.account().unwrap_or_default();
        // A label that has been revoked or erased must not come back into the database.
        let held = BTreeSet::from_iter(grants.labels().iter().map(StoredLabel::from));
        let labels = BTreeSet::from_iter(
            login
                .labels
                .iter()
                .filter(|it| held.contains(it))
                .cloned()
                .chain([StoredLabel::default()]),
        );
        let select = sql!(
            "SELECT label, email, issued, expires FROM logins WHERE account = ?",
            &*account
        );
        let rows = self.0.fetch(select).await?;
        if let Some(row) = rows.first() {
            let known: BTreeSet<_> = rows
                .iter()
                .map(|it| it.label(0))
                .collect::<Result<_, _>>()?;
            // A policy that has shortened the time since then counts too. Proxies' clocks may differ a little.
            let (left, time) = (row.integer(3)? - now(), milliseconds(time));
            let is_fresh = (left - time).abs() < time / 2;
            let is_same = known == labels && row.optional_text(1)? == login.email;
            if is_same && is_fresh || row.integer(2)? > login.issued {
                return Ok(());
            }
        }
        self.write_login(login, labels, time, true).await
    }

    /// Remembers a token of the operator's for as long as it works. The user's other tokens work too.
    pub async fn remember_token(
        &self,
        login: &Login,
        lifetime: Duration,
    ) -> Result<(), DatabaseError> {
        let labels = login.labels.iter().cloned().chain([StoredLabel::default()]);
        self.write_login(login, labels.collect(), lifetime, false)
            .await
    }

    async fn write_login(
        &self,
        login: &Login,
        labels: BTreeSet<StoredLabel>,
        time: Duration,
        replaces_all: bool,
    ) -> Result<(), DatabaseError> {
        let (account, email) = (login.account().unwrap_or_default(), login.email.as_deref());
        let (key, expires) = (
            email.map(str::to_ascii_lowercase),
            now().saturating_add(milliseconds(time)),
        );
        let mut lease = self.0.transaction().await?;
        if replaces_all {
            lease
                .execute(sql!("DELETE FROM logins WHERE account = ?", &*account))
                .await?;
        }
        if let Some(key) = &key {
            let insert = sql!(
                "INSERT INTO addresses (account, email_key) VALUES (?, ?) ",
                &*account,
                &**key
            );
            let unless_known = match lease.dialect() {
                Dialect::MySql => "ON DUPLICATE KEY UPDATE account = account",
                _ => "ON CONFLICT DO NOTHING",
            };
            lease.execute(insert.then(sql!(unless_known))).await?;
        }
        for label in &labels {
            let select = sql!(
                "SELECT expires FROM logins WHERE account = ? AND label = ?",
                &*account,
                label
            );
            let earlier = lease
                .fetch(select)
                .await?
                .pop()
                .map(|row| row.integer(0))
                .transpose()?;
            lease
                .execute(sql!(
                    "DELETE FROM logins WHERE account = ? AND label = ?",
                    &*account,
                    label
                ))
                .await?;
            let insert = sql!(
                "INSERT INTO logins (account, label, email, email_key, issued, expires) VALUES (?, ?, ?, ?, ?, ?)",
                &*account,
                label,
                email,
                key.as_deref(),
                login.issued,
                expires.max(earlier.unwrap_or(0))
            );
            lease.execute(insert).await?;
        }
        lease.commit().await
    }

    /// Deletes the logins that have expired. Those of removed users stay.
    pub async fn forget_old_logins(&self) -> Result<(), DatabaseError> {
        self.0
            .execute(sql!(
                "DELETE FROM logins WHERE expires > 0 AND expires <= ?",
                now()
            ))
            .await
            .map(drop)
    }

    /// Returns the logins that have shown `address` to be theirs. ASCII letters match in either case.
    async fn logins_at(&self, address: &str) -> Result<Vec<Login>, DatabaseError> {
        let select = sql!(
            "SELECT account, label, email, issued FROM logins WHERE email_key = ? AND expires > ?",
            address.to_ascii_lowercase(),
            now()
        );
        let mut found = BTreeMap::new();
        if let Some(user) = self.find_by_email(address).await? {
            found.insert(user.name.clone(), user.login());
        }
        for row in self.0.fetch(select).await? {
            let (account, email) = (row.text(0)?, row.optional_text(2)?);
            let first = Login {
                email,
                ..Holder(account.clone()).login(row.integer(3)?)
            };
            found
                .entry(account)
                .or_insert(first)
                .labels
                .push(row.label(1)?);
        }
        Ok(found.into_values().collect())
    }

    /// Returns the mailbox of each user who has this address, as they spell it. If nobody has logged in with
    /// it yet, the one mailbox has the grants that were given to the address itself.
    pub(crate) async fn mailboxes_at(
        &self,
        policy: &Policy,
        address: &str,
    ) -> Result<Vec<Mailbox>, DatabaseError> {
        let mut logins = self.logins_at(address).await?;
        if logins.is_empty() {
            logins.push(Holder::of_address(address).login(now()));
        }
        let mut all = Vec::new();
        for login in logins {
            if let (Ok(reader), Some(address)) =
                (self.grants_of(policy, &login).await?, login.email)
            {
                all.push(Mailbox { address, reader });
            }
        }
        Ok(all)
    }

    /// Returns every name of the same users: an account with the addresses that it has had, or an address with
    /// the accounts that have had it and their other addresses.
    pub(super) async fn aliases(&self, holder: &Holder) -> Result<Vec<Holder>, DatabaseError> {
        let mut all = self.linked(holder).await?;
        if holder.as_address().is_some() {
            for account in all.clone() {
                all.extend(self.linked(&account).await?);
            }
        }
        all.insert(holder.clone());
        Ok(Vec::from_iter(all))
    }

    /// Returns an account's addresses, or an address's accounts.
    async fn linked(&self, holder: &Holder) -> Result<BTreeSet<Holder>, DatabaseError> {
        let select = match holder.as_address() {
            Some(key) => sql!(
                "SELECT name FROM users WHERE email_key = ? UNION SELECT account FROM addresses WHERE email_key = ?",
                key,
                key
            ),
            None => sql!(
                "SELECT email_key FROM users WHERE name = ? UNION SELECT email_key FROM addresses WHERE account = ?",
                holder.as_str(),
                holder.as_str()
            ),
        };
        let mut all = BTreeSet::new();
        for row in self.0.fetch(select).await? {
            all.extend(
                row.optional_text(0)?
                    .and_then(|name| match holder.as_address() {
                        Some(_) => Some(Holder(name)),
                        None => Holder::address(&name).ok(),
                    }),
            );
        }
        Ok(all)
    }
}
