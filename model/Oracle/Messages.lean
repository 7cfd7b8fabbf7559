import Lean.Data.Json.Elab
import Oracle.Deployment

/-! Choices and requests from JSON, and effects to JSON. -/

namespace Oracle

open Lean (Json ToJson toJson)
open Trapeze

/-- An outcome is spelt as the result that the product's caller gets. -/
instance : ToJson Outcome where
  toJson
    | .result value => json% { value: $(text value) }
    | .error value => json% { error: $(text value) }
    | .raised => json% { raised: true }
    | .stopped => json% { error: "stopped" }

def readOutcome (json : Json) : Parsed Outcome :=
  .result <$> field json "value" readBytes <|> .error <$> field json "error" readBytes

instance : ToJson Refusal where
  toJson
    | .flow => "flow"
    | .ceiling => "ceiling"
    | .writers => "writers"
    | .undeclared => "undeclared"

instance : ToJson Reply where
  toJson
    | .done => "done"
    | .refused why => toJson why
    | .value value => json% { value: $(value.map text) }
    | .entries entries => json% { entries: $(entries.map fun (key, value) => (text key, value.map text)) }
    | .mismatch => "mismatch"
    | .started _ => "started"
    | .outcome outcome => json% { outcome: $outcome }

variable (names : Array String)

def readUser (json : Json) : Parsed (User (Fin names.size)) := do
  pure ⟨← field json "name" (orNull readBytes), ← field json "grants" (listOf (readLabel names))⟩

def readStart (json : Json) : Parsed (Start (Fin names.size)) := do
  pure ⟨← field json "path" (listOf readBytes), ← field json "chosen" (orNull (readLabel names))⟩

def readLane (json : Json) : Parsed LaneName := do
  pure ⟨← field json "stream" readBytes, ← field json "consumer" readBytes, 0⟩

def readRequest (json : Json) : Parsed (Request (Fin names.size)) := do
  let string name := field json name readBytes
  let optional name := field json name (orNull readBytes)
  match ← field json "do" Json.getStr? with
  | "get" => .get <$> string "key"
  | "list" => pure (.list ⟨← string "prefix", ← optional "after"⟩ (← field json "limit" Json.getNat?))
  | "write" => pure (.write (← string "key") (← optional "value") none)
  | "compare-and-set" => pure (.write (← string "key") (← optional "value") (some (← optional "expected")))
  | "raise" =>
    pure (.raise (← field json "to" (readLabel names)) ((← field json "fixed" (orNull readOutcome)).getD .raised))
  | "call" =>
    pure (.call (← string "action") (← string "input") (← field json "to" (orNull (readLabel names)))
      (← field json "blocks" Json.getBool?))
  | "look up" => .lookUp <$> field json "id" Json.getNat?
  | "publish" => pure (.publish (← string "stream") [] (← string "data"))
  | "finish" => .finish <$> field json "outcome" readOutcome
  | other => throw s!"there is no request {other}"

def readChoice (json : Json) : Parsed (Choice (Fin names.size)) := do
  let id ← field json "id" Json.getNat?
  let label := field json "label" (readLabel names)
  match ← field json "choice" Json.getStr? with
  | "request" =>
    pure (.request id (← field json "user" (readUser names)) (← field json "action" readBytes) (← readStart names json)
      (← field json "input" readBytes))
  | "run" => pure (.run (← label) id ((← field json "fresh" (orNull Json.getNat?)).getD 0))
  | "kill" => pure (.kill (← label) id)
  | "deliver" => pure (.deliver (← label) (← readLane json) (← field json "size" Json.getNat?) id)
  | other => throw s!"there is no choice {other}"

/-- Spells the effects that the product shows at once. The others show in later steps. -/
def showEffect : Effect (Fin names.size) Memory → Option Json
  | .change label (.place id it) =>
    let memory := match it.memory with
      | .loaded input => json% { input: $(input.map text) }
      | .told reply => json% { reply: $reply }
    some (memory.mergeObj (json% { id: $id, label: $(names[label]), is_fixed: $(it.waiter matches .answered) }))
  | .answer _ id outcome | .record _ id outcome => some (json% { id: $id, outcome: $outcome })
  | _ => none

end Oracle
