import Lean.Data.Json.Parser
import Lean.Data.Json.Printer
import Oracle.Messages

/-! Answers each line of JSON on its input with one line: what the model decides, or what it does next. -/

namespace Oracle

open Lean (Json toJson)
open Trapeze

structure Session where
  deployment : Deployment
  state : State deployment.Label Memory := {}

/-- Gives a policy's decisions. Each that concerns a label is given for all of them. -/
def decide (deployment : Deployment) (question : String) (json : Json) : Parsed Json := do
  let names := deployment.names
  let policy := deployment.system.policy
  let each {α} [Lean.ToJson α] (answer : Fin names.size → α) := toJson ((List.finRange names.size).map answer)
  let name (label : Fin names.size) := names[label]
  let action := field json "action" readBytes
  let user := field json "user" (readUser names)
  let label := field json "label" (readLabel names)
  match question with
  | "flows" => pure (each fun lower => each (policy.flows lower))
  | "start" => pure (toJson ((policy.start (← action) (← user) (← readStart names json)).map name))
  | "free" => pure (each (policy.isFree (← user)))
  | "raise" => pure (each (policy.checkRaise (← action) (← user) (← label)))
  | "call" =>
    let (action, user, label, blocks) := (← action, ← user, ← label, ← field json "blocks" Json.getBool?)
    pure (each (policy.checkCall action user label · blocks))
  | "enter" =>
    let (action, user) := (← action, ← user)
    pure <| each fun caller => match policy.enter action user caller with
      | .stay => "stay"
      | .refuse => "refuse"
      | .rise to => name to
  | "write" => let key ← field json "key" readBytes; pure (each (policy.mayWrite · (.key key)))
  | "publish" => let stream ← field json "stream" readBytes; pure (each (policy.mayWrite · (.stream stream)))
  | "send" =>
    let (channel, it) := (← field json "channel" readBytes, ⟨[], ← user, .user, .loaded []⟩)
    pure <| each fun sender =>
      let effects := deployment.system.serve {} sender 0 0 it (.send channel [])
      (effects.findSome? (showEffect names)).map (·.getObjValD "reply")
  | other => throw s!"there is no question {other}"

/-- Shows a key's rows, oldest first. -/
def Session.facets (session : Session) (key : Bytes) : Json :=
  toJson <| (session.state.store.filter (·.key == key)).reverse.map fun facet =>
    (session.deployment.names[facet.label], facet.value.map text)

/-- Shows those of a consumer's lanes that are not empty, by their labels. -/
def Session.lanes (session : Session) (name : LaneName) : Json :=
  .mkObj <| (List.finRange session.deployment.names.size).filterMap fun label => do
    let lane := (session.state.site label).lanes name
    guard !(lane.records.isEmpty && lane.deadLetters.isEmpty)
    pure (session.deployment.names[label],
      json% { waiting: $(lane.records.length), dead: $(lane.deadLetters.map (text ·.data)) })

/-- Takes one step, in which the code makes the request that the test has picked. -/
def Session.step (session : Session) (json : Json) : Parsed (Session × Json) := do
  let ⟨deployment, state⟩ := session
  let request ← field json "request" (orNull (readRequest deployment.names))
  let system := { deployment.system with next := fun _ _ => request.getD .compute }
  let effects := system.step state (← readChoice deployment.names json)
  let shown := effects.filterMap (showEffect deployment.names)
  pure (⟨deployment, state.applyAll system.policy.toOrder effects⟩, toJson shown)

def respond (session : Option Session) (line : String) : Parsed (Session × Json) := do
  let json ← Json.parse line
  match ← field json "ask" Json.getStr?, session with
  | "load", _ => pure ({ deployment := ← readDeployment json }, .null)
  | _, none => throw "no policy is loaded"
  | "step", some session => session.step json
  | "facets", some session => pure (session, session.facets (← field json "key" readBytes))
  | "lanes", some session => pure (session, session.lanes (← readLane json))
  | question, some session => pure (session, ← decide session.deployment question json)

end Oracle

def main : IO Unit := do
  let (input, output) := (← IO.getStdin, ← IO.getStdout)
  let mut session := none
  repeat
    let line ← input.getLine
    if line.isEmpty then break
    let (next, answer) ← IO.ofExcept (Oracle.respond session line)
    session := some next
    output.putStrLn answer.compress
    output.flush
