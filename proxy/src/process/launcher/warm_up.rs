//! Warms a loaded process on the action's samples, before it becomes the template.
//!
//! From here on the process reaches only the stand-in for the shim, and can never be given a request.

use tokio::time::{Duration, Instant, timeout_at};
use trapeze_monitor::activation::has_error;

use super::{Launcher, Stage};
use crate::error::ActivationError;
use crate::language::{Message, Program, runner};
use crate::process::config::Config;

/// The second round shows what the first has left behind, so both are always run.
const FEWEST_ROUNDS: usize = 2;
const MOST_ROUNDS: usize = 400;
/// No further round begins after this time, or after an eighth of the time that loading has left.
const USUAL_TIME: Duration = Duration::from_secs(1);
/// A warm-up is called off after this time, or after half of the time that loading has left.
const LONGEST_TIME: Duration = Duration::from_secs(10);

/// A `WarmUp` records how far a warm-up has come. A round runs each sample once.
pub(super) struct WarmUp {
    enough_at: Instant,
    give_up_at: Instant,
    /// The process has been given this many samples.
    sent: usize,
    is_resting: bool,
    calls_in_first_round: usize,
}

impl WarmUp {
    /// Begins a warm-up that leaves most of the time until `deadline` for other things.
    pub fn within(deadline: Instant) -> Self {
        let now = Instant::now();
        let left = deadline.saturating_duration_since(now);
        Self {
            enough_at: now + USUAL_TIME.min(left / 8),
            give_up_at: now + LONGEST_TIME.min(left / 2),
            sent: 0,
            is_resting: false,
            calls_in_first_round: 0,
        }
    }

    pub fn has_time_to_spare(&self) -> bool {
        Instant::now() < self.enough_at + USUAL_TIME / 4
    }
}

impl Launcher {
    pub(super) fn samples<'a>(&self, program: &'a Program) -> &'a [String] {
        match self.forking.uses_samples {
            true => &program.samples,
            false => &[],
        }
    }

    /// Sends the process its next sample, or else tells it to come to rest.
    pub(super) fn go_on_warming(&mut self, program: &Program) -> Result<(), ActivationError> {
        let samples = self.samples(program);
        let (sent, count) = (self.warm_up.sent, samples.len().max(1));
        let round = sent / count;
        let is_enough = round >= FEWEST_ROUNDS && Instant::now() >= self.warm_up.enough_at;
        let is_wanted = round < MOST_ROUNDS && !(is_enough && sent % count == 0);
        let message = match samples.get(sent % count).filter(|_| is_wanted) {
            Some(sample) => runner::sample_message(sample, Some(round + 1)),
            None => {
                self.warm_up.is_resting = true;
                runner::REST_MESSAGE.into()
            }
        };
        self.warm_up.sent += 1;
        self.process()?.streams.send(message);
        self.stage = Stage::Warming;
        Ok(())
    }

    /// Waits for the process's answer, and takes the next step.
    pub(super) async fn await_warmth(
        &mut self,
        config: &Config,
        program: &Program,
    ) -> Result<(), ActivationError> {
        // Without samples there is nothing to leave out, so the runner gets all the time that it may need.
        let limit = match self.forking.uses_samples {
            true => self.warm_up.give_up_at,
            false => Instant::now() + LONGEST_TIME,
        };
        let message = timeout_at(limit, self.next_message(config)).await;
        let is_alive = self.stage == Stage::Warming;
        let failure = match message {
            Err(_) => "takes too long to warm up".into(),
            Ok(Ok(Message::Loaded { obstacle, notes })) if is_alive && self.warm_up.is_resting => {
                let Some(obstacle) = obstacle else {
                    self.forking.notes.extend(notes);
                    return Ok(self.freeze()?);
                };
                obstacle
            }
            Ok(outcome) if is_alive && !self.warm_up.is_resting && is_an_answer(&outcome) => {
                self.note_failed_sample(program, outcome);
                if !self.has_kept_an_answer(program)? {
                    return self.go_on_warming(program);
                }
                "calls the shim less often the second time, so it may have kept a made-up answer; \
                 keep none while $TRAPEZE_WARM_UP is set"
                    .into()
            }
            Ok(outcome) => {
                let error = outcome.err().unwrap_or(ActivationError::Protocol);
                format!("fails while it is warmed up: {}", error.cause())
            }
        };
        self.forking.step_back(failure);
        self.discard();
        Ok(())
    }

    fn has_kept_an_answer(&mut self, program: &Program) -> Result<bool, ActivationError> {
        let (sent, count) = (self.warm_up.sent, program.samples.len());
        if sent == count {
            self.warm_up.calls_in_first_round = self.process()?.streams.take_stand_in_calls();
        }
        Ok(sent == 2 * count
            && self.process()?.streams.take_stand_in_calls() < self.warm_up.calls_in_first_round)
    }

    /// Tells the developer of the first sample that fails, as it warms only the way to its error.
    fn note_failed_sample(&mut self, program: &Program, outcome: Result<Message, ActivationError>) {
        let number = self.warm_up.sent;
        if number > program.samples.len() || !self.forking.notes.is_empty() {
            return;
        }
        let cause = match outcome {
            Ok(Message::Result(result)) if has_error(&result) => result,
            Ok(_) => return,
            Err(error) => error.cause(),
        };
        self.forking.notes.push(format!(
            "sample {number} in warmup.json fails, so it warms only part of the action: {cause:.300}"
        ));
    }
}

/// Says whether the action has ended a call in a way that leaves its runner able to go on.
pub(super) fn is_an_answer(outcome: &Result<Message, ActivationError>) -> bool {
    use ActivationError::{NotADictionary, Threw};
    matches!(
        outcome,
        Ok(Message::Result(_)) | Err(Threw(_) | NotADictionary { .. })
    )
}
