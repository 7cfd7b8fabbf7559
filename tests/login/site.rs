//! A site of edition 2, with organisations. Its one action runs the code that it is sent, and is a granter.

use serde_json::{Value, json};

use crate::basic;
use crate::issuer::Issuer;
use crate::support::{EVAL, Home, Output, Proxy};

pub const LABELS: &str = r#"
edition = 2
[labels]
"org:{org}" = ["member:{org}/{user}"]
"member:{org}/{user}" = ["admin:{org}"]
"admin:{org}" = ["support"]
support = []
"#;
const RULES: &str = r#"
[actions.test]
starts_at = "public"
routes = { "/orgs/{org}" = "org:{org}", "/open" = { anonymous = true } }
[granters.test]
creates = ["admin:{org}"]
gives = { "member:{org}/{user}" = "admin:{org}" }
limit = 5
"#;
pub const MEMBERS: &str = r#"
[auth.oidc.grants]
"member:{org}/{user}" = { org = "{org}", sub = "{user}" }
"admin:{org}" = { org = "{org}", roles = "admin" }
"#;
/// Sends a message to `p.to`, and returns the shim's last reply.
const SEND: &str = r"
const socket = require('node:net').connect(Number(process.env.SMTP_PORT), process.env.SMTP_HOST);
const lines = require('node:readline').createInterface({ input: socket })[Symbol.asyncIterator]();
let reply = await lines.next();
for (const line of ['HELO a', 'MAIL FROM:<>', `RCPT TO:<${p.to}>`, 'DATA', 'Subject: x\r\n\r\ntext\r\n.']) {
  socket.write(`${line}\r\n`);
  reply = await lines.next();
}
socket.destroy();
return { reply: reply.value };";

pub struct Site {
    pub proxy: Proxy,
    pub home: Home,
}

/// Returns the policy's table for `issuer`, with further `settings`.
pub fn trusting(issuer: &Issuer, settings: &str) -> String {
    let url = &issuer.url;
    format!("[[auth.oidc]]\nissuer = '{url}'\naudience = 'shop'\n{settings}")
}

/// Returns a token of the user `name` in `org`, whose verified address is `name@example.com`.
pub fn member(issuer: &Issuer, name: &str, org: Value) -> String {
    let email = format!("{name}@example.com");
    issuer.token(json!({ "sub": name, "org": org, "email": email, "email_verified": true }))
}

impl Site {
    pub fn new(auth: &str) -> Self {
        Self::at(Home::new(), auth)
    }

    pub fn at(home: Home, auth: &str) -> Self {
        home.write("test.js", EVAL);
        let digest = home.trapeze(&["policy", "digest", "test.js"]).success();
        let home = home.with_policy(&format!("{LABELS}{RULES}digest = {digest:?}\n{auth}"));
        let proxy = home.action(EVAL, &[]);
        Self { proxy, home }
    }

    /// Runs `trapeze` with these words, which must succeed.
    #[track_caller]
    pub fn command(&self, words: &str) -> String {
        self.attempt(words).success()
    }

    pub fn attempt(&self, words: &str) -> Output {
        let mut command = self.home.command();
        Output::of(command.args(words.split(' ')), b"secret")
    }

    #[track_caller]
    pub fn token(&self, options: &str) -> String {
        format!("Bearer {}", self.command(&format!("token {options}")))
    }

    /// Adds a password user, and returns their header.
    #[track_caller]
    pub fn add(&self, name: &str, options: &str) -> String {
        self.command(format!("user add {name} {options}").trim());
        basic(name, "secret")
    }

    /// Returns the value of a JavaScript expression.
    #[track_caller]
    pub fn eval(&self, login: &str, expression: &str) -> Value {
        let code = format!("return {{ value: await ({expression}) }}");
        self.proxy.run_as(login, json!({ "code": code })).result()["value"].take()
    }

    /// Returns the error of a promise, or "not refused".
    #[track_caller]
    pub fn refusal(&self, login: &str, promise: &str) -> String {
        let text = self.eval(login, &format!("refusal({promise})"));
        text.as_str().unwrap().into()
    }

    /// Returns the user's grants in order, with spaces between them.
    #[track_caller]
    pub fn grants(&self, login: &str) -> String {
        let all = self.eval(login, "(await t.grants.list()).sort().join(' ')");
        all.as_str().unwrap().into()
    }

    /// Returns the label at which a request for `org` runs, or why it does not.
    pub fn enter(&self, login: &str, org: &str) -> String {
        let code = "return { label: await t.label() }";
        let request =
            json!({ "code": code, "__ow_method": "get", "__ow_path": format!("/orgs/{org}") });
        let reply = self.proxy.run_as(login, request);
        reply.body["label"].as_str().unwrap_or(&reply.text).into()
    }

    /// Returns the reply to a message that `login` sends at the label of `org`.
    #[track_caller]
    pub fn mail(&self, login: &str, org: &str, to: &str) -> String {
        let path = format!("/orgs/{org}");
        let request = json!({ "code": SEND, "to": to, "__ow_method": "get", "__ow_path": path });
        let result = self.proxy.run_as(login, request).result();
        result["reply"].as_str().unwrap().into()
    }

    /// Returns the label and the channel of each event of this kind.
    pub fn audit(&self, kind: &str) -> Vec<String> {
        let lines = self.command(&format!("audit --json --kind {kind}"));
        let events = lines.lines().map(|it| serde_json::from_str(it).unwrap());
        let brief =
            |it: Value| ["to", "channel"].map(|key| it[key].as_str().unwrap_or("").to_owned());
        events.map(|it| brief(it).join(" ").trim().into()).collect()
    }
}
