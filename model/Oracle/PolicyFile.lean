import Oracle.Fields
import Oracle.Tables

/-! Reads a valid policy file, given as JSON. -/

namespace Oracle

open Lean (Json)

def readPart (text : String) : Part :=
  if text == "*" then .any else if text.startsWith "{" then .parameter text else .id text

/-- Splits a label or a pattern into its family and its parts, with their escapes undone. -/
def split (lines : Lines) (text : String) : String × List String :=
  match text.splitOn ":" with
  | [] | [_] => (text, [])
  | family :: rest =>
    let id := ":".intercalate rest
    if lines.any fun (declared, _) => declared.family == family && declared.parts.length == 1 then (family, [id])
    else (family, (id.splitOn "/").map fun part => (part.replace "%2F" "/").replace "%25" "%")

def readMember (lines : Lines) (text : String) : Member :=
  let (family, ids) := split lines text
  ⟨family, ids.map some⟩

def patternIn (lines : Lines) (text : String) : Pattern :=
  let (family, parts) := split lines text
  match parts, lines.find? (·.1.family == family) with
  | ["*"], some (declared, _) => ⟨family, declared.parts.map fun _ => .any⟩
  | _, _ => ⟨family, parts.map readPart⟩

def readPattern (lines : Lines) (json : Json) : Parsed Pattern := patternIn lines <$> json.getStr?

def readRule (lines : Lines) (labelKey : String) (json : Json) : Parsed StartRule := do
  pure {
    label := ← field json labelKey (orNull (readPattern lines))
    needs := ← field json "needs" (orNull (readPattern lines))
    anonymous := ← field json "anonymous" (orNull Json.getBool?) }

def readAction (lines : Lines) (json : Json) : Parsed ActionRules := do
  let readRoute (path : String) rule := do pure ((path.splitOn "/").tail.map readPart, ← readRule lines "at" rule)
  pure {
    start := ← readRule lines "starts_at" json
    routes := ← field json "routes" (tableOf readRoute)
    runsAt := ← field json "runs_at" (orNull (readPattern lines))
    upTo := (← field json "up_to" (orNull (listOf (readPattern lines)))).getD [] }

def readTables (json : Json) : Parsed Tables := do
  let lines ← field json "labels" <| tableOf fun name above => do
    pure (patternIn [] name, ← listOf (readPattern []) above)
  let writers := tableOf fun name table => do pure (name, ← field table "writers" (listOf (readPattern lines)))
  pure {
    isEdition2 := (← field json "edition" (orNull Json.getNat?)) == some 2
    lines
    actions := ← field json "actions" (tableOf fun name rules => do pure (name, ← readAction lines rules))
    keyWriters := ← field json "store" writers
    streamWriters := ← field json "streams" writers }

end Oracle
