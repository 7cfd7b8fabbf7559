use tokio::sync::{mpsc, oneshot};

use crate::{Answer, Init, Run};

/// Further requests wait too, in the order they came.
const WAITING: usize = 64;

/// The way to a [`Runtime`](super::Runtime). A request that has had its turn runs to its end even
/// if nobody waits for the answer any more.
#[derive(Debug, Clone)]
pub(crate) struct Queue(mpsc::Sender<Job>);

pub(crate) type Jobs = mpsc::Receiver<Job>;

pub(crate) enum Job {
    Init(Init, Reply),
    Run(Run, Reply),
}

pub(crate) struct Reply(oneshot::Sender<Answer>);

impl Queue {
    pub fn new() -> (Self, Jobs) {
        let (sender, jobs) = mpsc::channel(WAITING);
        (Self(sender), jobs)
    }

    pub async fn init(&self, init: Init) -> Answer {
        self.ask(|reply| Job::Init(init, reply)).await
    }

    pub async fn run(&self, run: Run) -> Answer {
        self.ask(|reply| Job::Run(run, reply)).await
    }

    async fn ask(&self, job: impl FnOnce(Reply) -> Job) -> Answer {
        let (reply, answer) = Reply::new();
        // If it cannot be sent, `reply` is dropped with it.
        let _ = self.0.send(job(reply)).await;
        answer.await
    }
}

impl Reply {
    pub fn new() -> (Self, impl Future<Output = Answer>) {
        let (reply, answer) = oneshot::channel();
        // Not 503, which would make the invoker run the activation again.
        let stopping = |_| Answer::error(500, "The runtime is shutting down.");
        (
            Self(reply),
            async move { answer.await.unwrap_or_else(stopping) },
        )
    }

    /// Lets the answer leave before the caller goes on to clean up.
    pub async fn send(self, answer: Answer) {
        if self.0.send(answer).is_ok() {
            tokio::task::yield_now().await;
        }
    }
}
