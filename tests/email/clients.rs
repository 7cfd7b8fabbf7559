//! Unmodified clients.

use serde_json::{Value, json};

use crate::fixture::{ADMIN, ALICE, BOB, LOGIN, Relay, SENT, home_with};
use crate::support::{Home, assert_contains, assert_lacks};

const NODEMAILER: &str = r#"
const nodemailer = require('nodemailer');
exports.main = async ({ to, bcc, defaults }) => {
  const settings = defaults ? { auth: { user: 'any', pass: 'thing' } } : process.env.SMTP_URL;
  const mail = { from: 'Shop <shop@example.com>', to, bcc, subject: 'Grüße', text: '.\n.dot\nswordfish' };
  return nodemailer.createTransport(settings).sendMail(mail).then(
    () => ({ code: 250 }),
    (error) => ({ code: error.responseCode, text: error.message }));
};"#;

const SMTPLIB: &str = r#"#!/usr/bin/python3 -S
import json, os, smtplib, sys
from email.message import EmailMessage
given = json.load(sys.stdin)
mail = EmailMessage()
mail["From"], mail["Subject"] = "Shop <shop@example.com>", "Grüße"
mail["To"], mail["Bcc"] = given["to"], given["bcc"]
mail.set_content(".\n.dot\nswordfish")
place = ["localhost"] if given["defaults"] else [os.environ["SMTP_HOST"], os.environ["SMTP_PORT"]]
with smtplib.SMTP(*place) as smtp:
    smtp.login("any", "thing")
    try:
        smtp.send_message(mail)
        print(json.dumps({"code": 250}))
    except smtplib.SMTPDataError as error:
        print(json.dumps({"code": error.smtp_code, "text": error.smtp_error.decode()}))
"#;

fn is_refused_and_then_allowed(client: &str) {
    for (mode, url) in [
        ("plain", "smtp://127.0.0.1:PORT".into()),
        ("starttls", format!("smtp://{LOGIN}@localhost:PORT")),
        ("implicit", format!("smtps://{LOGIN}@127.0.0.1:PORT")),
    ] {
        let relay = Relay::start(mode);
        let home = relay.serve(home_with("").with_clients(), &url);
        let (proxy, alice) = (home.action(client, &[]), home.bearer("user:alice"));
        let send = |bcc| {
            let parameters = json!({ "to": ALICE, "bcc": bcc, "defaults": mode == "plain" });
            proxy.run_as(&alice, parameters).result()
        };

        let refused = send(BOB);
        let why = "user:alice may not flow to user:bob, the label of <bob@example.com>";
        assert_eq!(refused["code"], 550, "{refused}");
        assert_contains(refused["text"].as_str().unwrap(), why);
        assert_contains(proxy.log(), why);

        assert_eq!(send(ADMIN), json!({ "code": 250 }), "{mode}");
        let message = relay.only_message();
        assert_eq!(message["to"], json!([ALICE, ADMIN]));
        assert_eq!(message["tls"], mode != "plain");
        assert_eq!(message["login"], mode != "plain");
        let text = message["text"].as_str().unwrap();
        assert_contains(text, "From: Shop <shop@example.com>\r\n");
        assert_contains(text, "\r\n\r\n.\r\n.dot\r\nswordfish\r\n");
        assert_lacks(text, ADMIN);
        assert_lacks(proxy.log(), "dropped");
    }
}

#[test]
fn nodemailer_is_refused_and_then_allowed() {
    is_refused_and_then_allowed(NODEMAILER);
}

#[test]
fn smtplib_is_refused_and_then_allowed() {
    is_refused_and_then_allowed(SMTPLIB);
}

#[test]
fn more_large_messages_than_slots_can_be_sent_at_once() {
    let code = "
        const transport = require('nodemailer').createTransport(process.env.SMTP_URL);
        const send = (n) => transport.sendMail({
          from: 'a@example.com', to: `n${n}@example.com`,
          attachments: [{ filename: 'x.bin', content: Buffer.alloc(300000) }] });
        exports.main = async () => (await Promise.all([1, 2, 3, 4, 5, 6].map(send))).map((sent) => sent.response);";
    let relay = Relay::start("plain");
    let home = relay.serve(Home::new().with_clients(), "smtp://127.0.0.1:PORT");
    let replies = home.action(code, &[]).run(json!({})).result();
    assert_eq!(replies, json!(vec![SENT; 6]));
    let is_whole = |message: &&Value| message["text"].as_str().unwrap().len() > 400_000;
    assert_eq!(relay.messages().iter().filter(is_whole).count(), 6);
}
