//! A real bucket that others use too. It is a channel with one label, for requests and for replies.

use std::sync::Arc;

use futures_util::stream;
use http_body_util::{BodyExt, StreamBody};
use hyper::StatusCode;
use hyper::body::Frame;
use hyper::header::{HeaderMap, HeaderName};
use tokio::sync::mpsc;
use trapeze_policy::{Bucket, Label, SendPermit};

use super::call::{self, Call, Operation};
use super::intake::{Intake, Summary, set_header};
use super::remote::{self, Outgoing, Remote};
use super::unanswered::Write;
use super::{Body, Outcome, Response, S3Error, checksum, empty, registered, unavailable};
use crate::audit::Channel;
use crate::aws::{self, AwsError, Spool};
use crate::shim::{Fault, Session};

const CONDITIONS: [&str; 4] = [
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-unmodified-since",
];
const ALSO_SENT: [&str; 6] = [
    "range",
    "x-amz-acl",
    "x-amz-checksum-algorithm",
    "x-amz-checksum-mode",
    "x-amz-checksum-type",
    "x-amz-storage-class",
];
const ALSO_RETURNED: [&str; 7] = [
    "accept-ranges",
    "content-length",
    "content-range",
    "etag",
    "last-modified",
    "x-amz-checksum-type",
    "x-amz-storage-class",
];

pub(super) struct External {
    pub remote: Remote,
    pub label: Label,
}

/// A whole request, which nothing that the code does can change any more.
struct Sealed {
    call: Call,
    headers: HeaderMap,
    body: Option<Spool>,
    summary: Summary,
}

impl External {
    /// In the policy, or among the users' own.
    pub async fn find(session: &Session, name: &str) -> Outcome<Option<Self>> {
        match session.policy().buckets().get(name) {
            Some(Bucket::Faceted(_)) => Ok(None),
            Some(Bucket::External(place, label)) => Ok(Some(Self {
                remote: Remote::new(place.clone(), None),
                label: label.clone(),
            })),
            None => registered::find(session, name).await,
        }
    }

    pub async fn perform(self, session: &Arc<Session>, call: Call, intake: &mut Intake) -> Outcome {
        let refused = |session: &Session, denied| session.refuse(Channel::S3, denied);
        let allowed = session.policy().send(&session.label()?, &self.label);
        allowed.map_err(|denied| refused(session, denied))?;
        remote::check_key(&call.key)?;
        let sealed = seal(session, call, intake).await?;
        let sending = session.at_a_fixed_label(|session, label| async move {
            let permit = session
                .policy()
                .send(&label, &self.label)
                .map_err(|denied| refused(&session, denied))?;
            match session.policy().send(&self.label, &label) {
                Ok(_) => self.exchange(session, &permit, sealed).await,
                Err(_) if sealed.needs_no_reply() => {
                    self.send_unanswered(&session, (&label, permit), sealed)
                        .await
                }
                Err(unreadable) => Err(refused(&session, unreadable).into()),
            }
        });
        sending.await
    }

    async fn exchange(self, session: Arc<Session>, permit: &SendPermit, sealed: Sealed) -> Outcome {
        let outgoing = sealed.outgoing(permit);
        let reply = session
            .attempt_for_longer(
                outgoing.time_to_send(),
                self.remote.send(&session, outgoing),
            )
            .await?;
        let status = reply.status();
        if !status.is_success() && status != StatusCode::NOT_MODIFIED {
            let error = session
                .attempt(async { Ok::<_, AwsError>(remote::read_error(reply).await) })
                .await?;
            // A redirect means that the policy has the wrong region.
            if aws::is_transient(status) || status.is_redirection() {
                return Err(unavailable(
                    &session,
                    format_args!(
                        "the bucket {:?} answered {status} {}",
                        self.remote.name(),
                        error.code
                    ),
                ));
            }
            return Err(error);
        }
        let headers = only(reply.headers(), |name| {
            call::is_descriptive(name)
                || checksum::is_header(name.as_str())
                || ALSO_RETURNED.contains(&name.as_str())
        });
        let mut response = Response::new(relay(session, self.label, reply));
        (*response.status_mut(), *response.headers_mut()) = (status, headers);
        Ok(response)
    }

    /// The writer is below the bucket's label, so its answer is made without the bucket.
    async fn send_unanswered(
        self,
        session: &Arc<Session>,
        sender: (&Label, SendPermit),
        sealed: Sealed,
    ) -> Outcome {
        let answer = match sealed.call.operation {
            Operation::Put => sealed.summary.acknowledge(),
            _ => Ok(empty(StatusCode::NO_CONTENT)),
        };
        let write = Write {
            bucket: sealed.call.bucket,
            key: sealed.call.key,
            query: sealed.call.query,
            method: sealed.call.method,
            headers: sealed.headers,
            body: sealed.body.map(Arc::new),
        };
        write.accept(session, sender, self).await.and(answer)
    }
}

async fn seal(session: &Session, call: Call, intake: &mut Intake) -> Outcome<Sealed> {
    let is_completion = call.operation == Operation::CompleteUpload;
    let mut headers = only(&call.headers, |name| {
        let name = name.as_str();
        CONDITIONS.contains(&name)
            || ALSO_SENT.contains(&name)
            || is_completion && checksum::is_header(name)
    });
    headers.extend(call::descriptive(&call.headers));
    if is_completion {
        intake.ignore_checksum();
    }
    let spool = intake.spool(session).await?;
    let summary = intake.summary().clone();
    let has_body = matches!(call.method, hyper::Method::PUT | hyper::Method::POST);
    if has_body && call.operation != Operation::CreateUpload {
        set_header(&mut headers, "content-md5", summary.content_md5())?;
    }
    if let Some((name, value)) = &summary.checksum {
        set_header(&mut headers, name, value)?;
    }
    Ok(Sealed {
        call,
        headers,
        body: has_body.then_some(spool),
        summary,
    })
}

impl Sealed {
    fn needs_no_reply(&self) -> bool {
        matches!(self.call.operation, Operation::Put | Operation::Delete)
            && !CONDITIONS
                .iter()
                .any(|name| self.headers.contains_key(*name))
    }

    fn outgoing(&self, _: &SendPermit) -> Outgoing<'_> {
        Outgoing {
            query: self
                .call
                .query
                .iter()
                .map(|(name, value)| (&**name, &**value))
                .collect(),
            headers: self.headers.clone(),
            body: self.body.as_ref(),
            ..Outgoing::new(self.call.method.clone(), &self.call.key)
        }
    }
}

fn only(headers: &HeaderMap, is_kept: impl Fn(&HeaderName) -> bool) -> HeaderMap {
    let kept = headers.iter().filter(|(name, _)| is_kept(name));
    kept.map(|(name, value)| (name.clone(), value.clone()))
        .collect()
}

/// The bucket can see how far its reply is read, so the reply is cut off at a raise past its label.
fn relay(session: Arc<Session>, label: Label, mut reply: reqwest::Response) -> Body {
    let (sender, mut receiver) = mpsc::channel(1);
    tokio::spawn(async move {
        let pump = async {
            while let Some(piece) = session
                .attempt(async { reply.chunk().await.map_err(AwsError::from) })
                .await?
            {
                if sender.send(Ok(Frame::data(piece))).await.is_err() {
                    break;
                }
            }
            Ok(())
        };
        let outcome: Result<(), Fault> = tokio::select! {
            biased;
            denied = session.raised_past(&label) => Err(session.refuse(Channel::S3, denied)),
            () = sender.closed() => Ok(()),
            outcome = pump => outcome,
        };
        drop(reply);
        if let Err(fault) = outcome {
            // Nobody may be reading any more.
            let _ = sender.send(Err(S3Error::from(fault))).await;
        }
    });
    StreamBody::new(stream::poll_fn(move |context| receiver.poll_recv(context))).boxed_unsync()
}
