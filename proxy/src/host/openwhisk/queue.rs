//! Lines up the requests of all connections for the runtime, which takes one at a time.

use tokio::sync::{Notify, mpsc};

use super::answer;
use super::init::Init;
use crate::activation::{Request, Responder, Response};
use crate::error::LoadError;
use crate::host::http::Answer;
use crate::runtime::Runtime;

/// The queue holds this many requests. Any more wait too, in the order they came.
const CAPACITY: usize = 64;

/// A `Queue` is the end at which requests are put in. One that has had its turn runs to its end even
/// if nobody waits for the answer any more.
#[derive(Debug, Clone)]
pub(super) struct Queue(mpsc::Sender<Job>);

/// `Jobs` is the end of the queue at which the runtime takes requests out.
pub(super) struct Jobs(mpsc::Receiver<Job>);

enum Job {
    Init(Init, Responder<Result<(), LoadError>>),
    Run(Request, Responder<Response>),
}

impl Queue {
    pub fn new() -> (Self, Jobs) {
        let (sender, receiver) = mpsc::channel(CAPACITY);
        (Self(sender), Jobs(receiver))
    }

    pub async fn init(&self, init: Init) -> Answer {
        self.ask(|it| Job::Init(init, it), answer::to_init).await
    }

    pub async fn run(&self, request: Request) -> Answer {
        self.ask(|it| Job::Run(request, it), answer::to_run).await
    }

    async fn ask<T>(
        &self,
        job: impl FnOnce(Responder<T>) -> Job,
        encode: fn(T) -> Answer,
    ) -> Answer {
        let (responder, response) = Responder::new();
        // If it cannot be sent, `responder` is dropped with it.
        let _ = self.0.send(job(responder)).await;
        response.await.map_or_else(answer::shutting_down, encode)
    }
}

impl Jobs {
    /// Gives `runtime` each job in turn. It returns between two jobs, once `stopping` has been notified.
    pub async fn run_on(mut self, runtime: &mut Runtime, stopping: &Notify) {
        loop {
            let job = tokio::select! {
                biased;
                () = stopping.notified() => None,
                job = self.0.recv() => job,
                never = runtime.work_ahead() => match never {},
            };
            match job {
                Some(Job::Init(init, responder)) => {
                    responder.send(runtime.load(init.into()).await).await
                }
                Some(Job::Run(request, responder)) => runtime.run(request, responder).await,
                None => break,
            }
        }
    }
}
