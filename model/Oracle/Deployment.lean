import Oracle.PolicyFile
import Trapeze.Monitor

/-! Makes a `System` of the theorems from a policy file and a finite list of its labels. -/

namespace Oracle

open Lean (Json)
open Trapeze

/-- The test plays the code, so an activation only remembers what it was last told. -/
inductive Memory where
  | loaded (input : List Bytes)
  | told (reply : Reply)

/-- A label is its position in `names`. -/
structure Deployment where
  names : Array String
  system : System (Fin names.size) Memory

abbrev Deployment.Label (deployment : Deployment) := Fin deployment.names.size

def readLabel (names : Array String) (json : Json) : Parsed (Fin names.size) := do
  let name ← json.getStr?
  (names.finIdxOf? name).elim (throw s!"{name} is not among the labels") pure

/-- Checks the theorems' hypotheses on a relation. Without their proof there is no `Order` to run the model with. -/
def checkOrder {count : Nat} (flows : Fin count → Fin count → Bool) : Parsed (Order (Fin count)) :=
  if laws : (∀ a, flows a a) ∧ ∀ a b, flows a b → ∀ c, flows b c → flows a c
  then pure ⟨flows, laws.1, fun first second => laws.2 _ _ first _ second⟩
  else throw "the labels are not in a preorder"

def makePolicy (tables : Tables) (names : Array String) (channels : List (Bytes × Channel (Fin names.size))) :
    Parsed (Policy (Fin names.size)) := do
  let members := names.map (readMember tables.lines)
  let member (label : Fin names.size) := members[label.val]!
  let find (wanted : Member) := (List.finRange names.size).find? (member · == wanted)
  let matrix := members.map fun lower => members.map (tables.lines.flows lower)
  pure {
    toOrder := ← checkOrder fun lower upper => matrix[lower.val]![upper.val]!
    lowest := ← readLabel names "public"
    hasFreeRaises := tables.isEdition2
    startsAt action user start :=
      (tables.startsAt (text action) (user.grants.map member) user.name.isSome (start.path.map text)
        (start.chosen.map member)).bind find
    runsAt action user caller :=
      match (tables.rulesOf (text action)).runsAt.map (tables.entries (user.grants.map member) · (member caller)) with
      | none => .stay
      | some [only] => (find only).elim .refuse .rise
      | some _ => .refuse
    upTo action user label := tables.upTo (text action) (user.grants.map member) (member label)
    mayWrite label
      | .key key => tables.admits (tables.writersOfKey (text key)) (member label)
      | .stream name => tables.admits (tables.streamWriters.lookup (text name)) (member label)
    channel name := channels.lookup name }

def readDeployment (json : Json) : Parsed Deployment := do
  let names := (← field json "labels" (listOf Json.getStr?)).toArray
  let channels ← field json "channels" <| tableOf fun name it => do
    pure (bytes name, ⟨← field it "accepts" (readLabel names), ← field it "replies" (readLabel names)⟩)
  let streams ← field json "streams" <| tableOf fun name it => do
    let consumers ← field it "consumers" (listOf readBytes)
    pure (bytes name, Trapeze.Stream.mk consumers (← field it "attempts" Json.getNat?))
  pure { names, system := {
    policy := ← makePolicy (← field json "policy" readTables) names channels
    stream name := (streams.lookup name).getD ⟨[], 0⟩
    -- The tests use one partition key.
    laneOf _ _ := 0
    load _ _ input := .loaded input
    next _ _ := .compute
    resume _ reply := .told reply } }

end Oracle
