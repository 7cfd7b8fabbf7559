//! One SMTP connection. It only collects a message: the label may rise until the message has ended.

use std::io;
use std::sync::Arc;

use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use trapeze_monitor_api::Context;
use trapeze_monitor_api::mail::{Envelope, Message};

use super::command::{self, MAX_COMMAND_BYTES};
use super::data::{self, Data};
use super::lines::read_line;
use super::reply::SmtpReply;
use crate::server::BUFFER_BYTES;

const MAX_RECIPIENTS: usize = 100;
const CLOSING: u16 = 221;
/// `AUTH LOGIN` sends these prompts, "Username:" and "Password:" in base64, which some clients look for.
const LOGIN_PROMPTS: [&str; 2] = ["VXNlcm5hbWU6", "UGFzc3dvcmQ6"];

struct Connection {
    cx: Arc<Context>,
    stream: BufReader<UnixStream>,
    /// This collects the message's sender and recipients, from the `MAIL` command on.
    envelope: Option<Envelope>,
    /// This keeps the first refusal of a recipient. Clients go on after a refused `RCPT`, but a message goes
    /// to all of its recipients or to none.
    lost_recipient: Option<SmtpReply>,
    /// This says whether messages are accepted and then dropped.
    discards: bool,
}

pub(crate) async fn serve(cx: Arc<Context>, stream: UnixStream) {
    // Asking records a connection made while the action loads, which a forked process could not share.
    let _ = cx.check_running();
    converse(cx, stream, false).await;
}

/// Serves a warm-up's connection, whose messages go nowhere.
pub(crate) async fn discard(cx: Arc<Context>, stream: UnixStream) {
    converse(cx, stream, true).await;
}

async fn converse(cx: Arc<Context>, stream: UnixStream, discards: bool) {
    let mut connection = Connection {
        cx,
        stream: BufReader::with_capacity(BUFFER_BYTES, stream),
        envelope: None,
        lost_recipient: None,
        discards,
    };
    // A client that leaves loses its unfinished message, and nothing else happens.
    let _ = connection.run().await;
}

impl Connection {
    async fn run(&mut self) -> io::Result<()> {
        self.say(&SmtpReply::new(220, "trapeze ESMTP")).await?;
        loop {
            let line = read_line(&mut self.stream, MAX_COMMAND_BYTES).await?;
            let reply = match command::split(line) {
                Ok((verb, argument)) => self.obey(&verb, &argument).await?,
                Err(refusal) => self.lose_recipient(refusal),
            };
            if reply.code >= 500 {
                let SmtpReply { code, text } = &reply;
                self.cx.note(&format_args!("email refused: {code} {text}"));
            }
            self.say(&reply).await?;
            if reply.code == CLOSING {
                return Ok(());
            }
        }
    }

    async fn obey(&mut self, verb: &str, argument: &str) -> io::Result<SmtpReply> {
        if matches!(verb, "EHLO" | "HELO" | "RSET") {
            self.envelope = None;
        }
        Ok(match verb {
            "EHLO" => SmtpReply::new(
                250,
                format!(
                    "trapeze\nSIZE {}\n8BITMIME\nSMTPUTF8\nPIPELINING\n\
                     ENHANCEDSTATUSCODES\nAUTH PLAIN LOGIN",
                    Message::MAX_BYTES
                ),
            ),
            "HELO" => SmtpReply::new(250, "trapeze"),
            "AUTH" => self.authenticate(argument).await?,
            "MAIL" => self.begin(argument).unwrap_or_else(|refusal| refusal),
            "RCPT" => self
                .add_recipient(argument)
                .unwrap_or_else(|refusal| self.lose_recipient(refusal)),
            "DATA" => self.finish().await?,
            "RSET" | "NOOP" => SmtpReply::ok(),
            "QUIT" => SmtpReply::new(CLOSING, "2.0.0 bye"),
            "STARTTLS" => SmtpReply::new(
                502,
                "5.5.1 STARTTLS is not supported; this connection does not leave the machine",
            ),
            _ => SmtpReply::new(502, format!("5.5.1 {verb:.20} is not supported")),
        })
    }

    /// Answers `AUTH`. Any login will do, and none is kept: the shim knows the activation by its connection.
    async fn authenticate(&mut self, argument: &str) -> io::Result<SmtpReply> {
        let mut words = argument.split_whitespace();
        let prompts: &[&str] = match words.next() {
            Some(mechanism) if mechanism.eq_ignore_ascii_case("LOGIN") => &LOGIN_PROMPTS,
            Some(_) => &[""],
            None => return Ok(SmtpReply::new(501, "5.5.4 AUTH takes a mechanism")),
        };
        for prompt in prompts.iter().skip(usize::from(words.next().is_some())) {
            self.say(&SmtpReply::new(334, *prompt)).await?;
            let answer = read_line(&mut self.stream, MAX_COMMAND_BYTES).await?;
            if answer.text.as_deref() == Some(b"*") {
                return Ok(SmtpReply::new(501, "5.7.0 the client cancelled AUTH"));
            }
        }
        Ok(SmtpReply::new(235, "2.7.0 OK"))
    }

    fn begin(&mut self, argument: &str) -> Result<SmtpReply, SmtpReply> {
        if self.envelope.is_some() {
            return Err(out_of_order("RSET"));
        }
        self.envelope = Some(Envelope {
            sender: command::sender(argument)?,
            recipients: Vec::new(),
        });
        self.lost_recipient = None;
        Ok(SmtpReply::ok())
    }

    fn add_recipient(&mut self, argument: &str) -> Result<SmtpReply, SmtpReply> {
        let envelope = self.envelope.as_mut().ok_or_else(|| out_of_order("MAIL"))?;
        if envelope.recipients.len() >= MAX_RECIPIENTS {
            let text = format!("5.5.3 a message may have {MAX_RECIPIENTS} recipients");
            return Err(SmtpReply::new(550, text));
        }
        envelope.recipients.push(command::recipient(argument)?);
        Ok(SmtpReply::ok())
    }

    /// Remembers a refusal, so that the message goes to nobody. A command that cannot be read counts too,
    /// because it may have been a `RCPT`.
    fn lose_recipient(&mut self, refusal: SmtpReply) -> SmtpReply {
        self.lost_recipient.get_or_insert_with(|| refusal.clone());
        refusal
    }

    async fn finish(&mut self) -> io::Result<SmtpReply> {
        let Some(envelope) = self.envelope.take() else {
            return Ok(out_of_order("MAIL"));
        };
        if let Some(SmtpReply { text, .. }) = self.lost_recipient.take() {
            return Ok(SmtpReply::new(554, format!("{text}; so nothing was sent")));
        }
        if envelope.recipients.is_empty() {
            self.envelope = Some(envelope);
            return Ok(out_of_order("RCPT"));
        }
        self.say(&SmtpReply::new(354, "end with <CRLF>.<CRLF>"))
            .await?;
        let sent = match data::read(&self.cx, &mut self.stream).await? {
            Ok(_) if self.discards => Ok(()),
            Ok(Data { message, slot }) => self
                .cx
                .send_mail(envelope, message, slot)
                .await
                .map_err(Into::into),
            Err(refusal) => Err(refusal),
        };
        Ok(sent.err().unwrap_or_else(SmtpReply::ok))
    }

    async fn say(&mut self, reply: &SmtpReply) -> io::Result<()> {
        self.stream.write_all(reply.to_string().as_bytes()).await
    }
}

fn out_of_order(missing: &str) -> SmtpReply {
    SmtpReply::new(503, format!("5.5.1 send {missing} first"))
}
