//! Puts an activation's records on a stream.

use std::sync::Arc;

use trapeze_policy::{Label, NameSpace};

use super::kinesis::Client;
use super::lanes::{self, RecordGroup};
use super::record::Record;
use crate::context::{Context, Fault};
use crate::queue::jobs::RetryableError;

impl Context {
    /// Puts records on a stream. They get the activation's label, and keep its user.
    pub async fn put_records(
        self: &Arc<Self>,
        name: String,
        records: Vec<Record>,
    ) -> Result<(), Fault> {
        let work = |cx: Arc<Context>, label: Label| async move {
            let deployment = cx.deployment()?;
            let streams = &deployment.application.streams;
            let stream = streams.get(&name);
            let stream =
                stream.ok_or_else(|| Fault::undeclared("stream", &name, streams.keys()))?;
            cx.check_writer(&label, NameSpace::Stream(&name))?;
            let group = RecordGroup {
                from: (&cx.security_context(label.clone())).into(),
                consumers: stream.consumers.clone(),
                records,
                causes: cx.provenance().causes_of_its_work(),
            };
            cx.check_quota(&label, group.size()).await?;
            if let Some(real) = &stream.kinesis {
                let aws = &cx.monitor().aws;
                return cx
                    .attempt(Client { aws, real }.put(deployment, &name, group))
                    .await;
            }
            let store = async {
                let mut lease = deployment.database.transaction().await?;
                lanes::append(&mut lease, &deployment.application.name, &name, &[group]).await?;
                Ok::<_, RetryableError>(lease.commit().await?)
            };
            cx.attempt(store).await
        };
        self.at_a_fixed_label(work).await
    }
}
