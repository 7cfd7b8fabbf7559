//! `/init` and `/run`, as a stock runtime would answer them.

use std::cell::{OnceCell, RefCell};
use std::os::fd::AsFd;
use std::process::Stdio;
use std::rc::Rc;
use std::sync::Arc;

use bytes::Bytes;
use hyper::http::request::Parts;
use serde_json::{Value, json};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};
use trapeze_monitor::Deployment;
use trapeze_monitor::State;
use trapeze_monitor::application::BoundCharter;
use trapeze_monitor::calls::Ending;
use trapeze_monitor::calls::message::{Call, CallReply, FIELD, REPLY_LIFETIME};
use trapeze_monitor::keys::envelope::Destination;
use trapeze_policy::Policy;
use trapeze_proxy::{Code, END_MARKER};

use super::{backends, client, json_reply, listen};

const REPOSITORY: &str = env!("CARGO_MANIFEST_DIR");

struct Action {
    name: String,
    deployment: Arc<Deployment>,
    code: TempDir,
    variables: Vec<(&'static str, String)>,
    user: Rc<RefCell<String>>,
    /// This holds the Node process, with the address of its `/run`.
    node: Option<(Child, String)>,
    http: reqwest::Client,
}

pub async fn run() {
    let action = Rc::new(OnceCell::<Action>::new());
    let address = listen(async move |_: Parts, body: Bytes| {
        let mut request: Value = serde_json::from_slice(&body).unwrap();
        let Some(action) = action.get() else {
            assert!(action.set(Action::load(&request["value"]).await).is_ok());
            return json_reply(&json!({}));
        };
        let result = action.answer(request["value"].take()).await;
        eprintln!("{END_MARKER}");
        json_reply(&result)
    });
    eprintln!("trapeze: listening on {}", address.await);
    let stdin = std::io::stdin().as_fd().try_clone_to_owned().unwrap();
    let mut stdin = tokio::net::unix::pipe::Receiver::from_owned_fd(stdin).unwrap();
    tokio::io::copy(&mut stdin, &mut tokio::io::sink())
        .await
        .unwrap();
}

impl Action {
    async fn load(init: &Value) -> Self {
        let text = |value: &Value| value.as_str().unwrap().to_owned();
        let (state, name) = (State::from_environment().unwrap(), text(&init["name"]));
        let keys = state.envelope_keys().unwrap();
        let (main, sealed) = BoundCharter::split(init["main"].as_str().unwrap()).unwrap();
        let charter = BoundCharter::open(&keys, &name, sealed).unwrap().charter;
        let deployment = Arc::new(Deployment {
            application: charter.application,
            policy: Arc::new(Policy::single_label()),
            database: state.database.clone(),
            keys,
        });
        let kind = if init["binary"] == true {
            Code::Base64
        } else {
            Code::Text
        };
        let user = Rc::<RefCell<String>>::default();
        let api_key = text(&init["env"]["__OW_API_KEY"]);
        let mut action = Self {
            variables: backends::start(&state, deployment.clone(), api_key, user.clone()).await,
            code: kind(text(&init["code"]).into()).unpack().unwrap(),
            name,
            deployment,
            user,
            node: None,
            http: client(),
        };
        if !action.code.path().join("exec").exists() {
            action.node = Some(action.start_node(main).await);
        }
        action
    }

    fn command(&self, program: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(program);
        command
            .envs(self.variables.clone())
            .current_dir(self.code.path());
        command.stdout(Stdio::piped()).kill_on_drop(true);
        command
    }

    async fn start_node(&self, main: &str) -> (Child, String) {
        let (file, export) = main.split_once('.').unwrap_or(("action.cjs", main));
        let modules = format!(
            "{REPOSITORY}/proxy/node:{}",
            std::env::var("NODE_PATH").unwrap_or_default()
        );
        let mut node = self.command("node");
        node.arg(format!("{REPOSITORY}/benchmarks/baseline.js"))
            .arg(self.code.path().join(file));
        let mut child = node
            .env("NODE_PATH", modules)
            .env("BASELINE_MAIN", export)
            .spawn()
            .unwrap();
        let mut lines = BufReader::new(child.stdout.as_mut().unwrap()).lines();
        let line = lines.next_line().await.unwrap().unwrap();
        (
            child,
            format!("http://{}/run", line.rsplit(' ').next().unwrap()),
        )
    }

    /// The platform's worker speaks in envelopes.
    async fn answer(&self, mut parameters: Value) -> Value {
        let (keys, application) = (&self.deployment.keys, &*self.deployment.application.name);
        let Some(sealed) = parameters[FIELD].as_str() else {
            let login = parameters["__ow_headers"]["authorization"].as_str();
            self.user
                .replace(login.map_or("public", |it| &it["Bearer ".len()..]).into());
            return self.run(&parameters).await;
        };
        let call: Call = keys
            .open(Destination::Action(application, &self.name), sealed)
            .unwrap();
        match serde_json::from_str(call.payload.unwrap().get()).unwrap() {
            Value::Object(given) => parameters.as_object_mut().unwrap().extend(given),
            array => parameters = array,
        }
        parameters.as_object_mut().map(|all| all.remove(FIELD));
        let result = self.run(&parameters).await;
        let reply = CallReply {
            call: call.id,
            from: call.from,
            ending: result
                .get("error")
                .map_or(Ending::Succeeded, |_| Ending::Failed),
            result: serde_json::value::to_raw_value(&result).unwrap(),
            is_retryable: false,
        };
        json!({ FIELD: keys.seal(Destination::Caller(application), REPLY_LIFETIME, &reply).unwrap() })
    }

    async fn run(&self, parameters: &Value) -> Value {
        let printed = match &self.node {
            Some((_, address)) => {
                let request = self
                    .http
                    .post(address)
                    .body(json!({ "value": parameters }).to_string());
                request.send().await.unwrap().bytes().await.unwrap().into()
            }
            None => {
                let mut program = self.command(self.code.path().join("exec"));
                let mut child = program.stdin(Stdio::piped()).spawn().unwrap();
                let mut stdin = child.stdin.take().unwrap();
                stdin
                    .write_all(parameters.to_string().as_bytes())
                    .await
                    .unwrap();
                drop(stdin);
                child.wait_with_output().await.unwrap().stdout
            }
        };
        serde_json::from_slice(&printed).unwrap()
    }
}
