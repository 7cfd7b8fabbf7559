//! The key-value store as one activation sees it. Its keys are text, so they cannot name an object or a
//! workflow's run.

use std::sync::Arc;
use std::time::Duration;

use trapeze_policy::{NameSpace, ReadPermit};

use crate::context::{Context, Fault, Timeout};
use crate::store::{self, Range, Value};

/// A `Precondition` tests the writer's own view of a key, while nobody else can write that key.
pub type Precondition = Box<dyn FnOnce(Option<&Value>) -> bool + Send>;

/// `Values` gives access to the store, at whichever label the activation has when each request is made.
#[derive(Debug, Clone, Copy)]
pub struct Values<'a>(&'a Arc<Context>);

/// A `View` shows what an activation may read of the store. All of its reads share one timeout.
#[derive(Debug)]
pub struct View<'a> {
    cx: &'a Context,
    permit: ReadPermit,
    timeout: Timeout,
}

/// `Keys` lists the keys that have a value in a [`View`], in byte order.
pub struct Keys<'a> {
    view: &'a View<'a>,
    listing: store::Listing<'a>,
}

impl Context {
    pub fn store(self: &Arc<Self>) -> Values<'_> {
        Values(self)
    }

    pub(crate) fn view(&self) -> Result<View<'_>, Fault> {
        Ok(View {
            cx: self,
            permit: self.policy().read_store(&self.label()?),
            timeout: self.start_timeout(Duration::ZERO),
        })
    }
}

impl<'a> Values<'a> {
    /// Returns the newest value of `key` that the activation may read.
    pub async fn get(self, key: &str) -> Result<Option<Value>, Fault> {
        self.view()?.get(key).await
    }

    /// Begins a series of reads.
    pub fn view(self) -> Result<View<'a>, Fault> {
        self.0.view()
    }

    /// Writes `value` at the activation's label, or deletes the key if there is none. Says whether the
    /// precondition held.
    pub async fn write(
        self,
        key: String,
        value: Option<Value>,
        precondition: Option<Precondition>,
    ) -> Result<bool, Fault> {
        let writing = self.0.at_a_fixed_label(|cx, label| async move {
            cx.check_writer(&label, NameSpace::Key(&key))?;
            let (permit, value) = (cx.policy().write_store(&label), value.as_ref());
            let write = async {
                let writer = cx.writer_of(value.map_or(0, |it| it.bytes.len())).await?;
                match precondition {
                    Some(test) => writer.write_if(&permit, &key, test, value).await,
                    None => writer.write(&permit, &key, value).await.map(|()| true),
                }
            };
            let hint = Box::pin(cx.hint_at_write(&label, key.as_bytes())).await;
            let is_written = cx.attempt_write(write).await?;
            hint.filter(|_| is_written).inspect(|hint| cx.note(hint));
            Ok(is_written)
        });
        writing.await
    }
}

impl View<'_> {
    pub async fn get(&self, key: &str) -> Result<Option<Value>, Fault> {
        self.get_any(key.as_bytes()).await
    }

    /// Lists the keys that begin with `prefix` and come after `after`. Each comes with the first
    /// `peek_bytes` of its value.
    pub fn keys(&self, prefix: &str, after: Option<&str>, peek_bytes: u32) -> Keys<'_> {
        let mut range = Range::starting_with(prefix);
        after.inspect(|key| range.skip_past(key.as_bytes()));
        self.keys_in(range, peek_bytes)
    }

    /// Reads a key that need not be text.
    pub(crate) async fn get_any(&self, key: &[u8]) -> Result<Option<Value>, Fault> {
        let read = self.cx.monitor().store.get(&self.permit, key);
        let found = self.cx.attempt_within(self.timeout, read).await?;
        if found.is_none() {
            Box::pin(self.cx.hint_at_miss(&self.cx.taint(), key)).await;
        }
        Ok(found)
    }

    pub(crate) fn keys_in(&self, range: Range, peek_bytes: u32) -> Keys<'_> {
        Keys {
            view: self,
            listing: self
                .cx
                .monitor()
                .store
                .list(&self.permit, range, peek_bytes),
        }
    }
}

impl Keys<'_> {
    pub async fn next(&mut self) -> Result<Option<(Vec<u8>, Value)>, Fault> {
        let View { cx, timeout, .. } = self.view;
        cx.attempt_within(*timeout, self.listing.next()).await
    }

    pub(crate) fn skip_all_starting_with(&mut self, prefix: &[u8]) {
        self.listing.range.skip_all_starting_with(prefix);
    }
}

opaque_debug!(Keys<'_>);
