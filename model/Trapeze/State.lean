import Trapeze.Store

/-! The state of a deployment, and the effects that change it. `σ` is the memory of an action's code. -/

namespace Trapeze

/-- How an activation ended, as whoever waits for it is told. -/
inductive Outcome where
  | result (value : Bytes)
  | error (value : Bytes)
  /-- This is the fixed answer `{"raised":true}`. -/
  | raised
  /-- The activation was refused before its code ran, or was killed. -/
  | stopped
  deriving DecidableEq

def Outcome.isSuccess : Outcome → Bool
  | .result _ | .raised => true
  | .error _ | .stopped => false

/-- Each label has a lane of each name. -/
structure LaneName where
  stream : Bytes
  consumer : Bytes
  number : Nat
  deriving DecidableEq

structure Record (L : Type) where
  user : User L
  data : Bytes

structure Lane (L : Type) where
  records : List (Record L) := []
  /-- This says whether a consumer has a batch of the first records. -/
  isClaimed : Bool := false
  /-- The first record has failed this many times alone. -/
  failures : Nat := 0
  deadLetters : List (Record L) := []

/-- Gives a lane up, after a batch of `count` records. A record may fail `attempts` times. -/
def Lane.settle {L : Type} (lane : Lane L) (count attempts : Nat) (isSuccess : Bool) : Lane L :=
  if isSuccess then { records := lane.records.drop count, deadLetters := lane.deadLetters }
  else if count ≠ 1 then { lane with isClaimed := false }
  else if lane.failures + 1 < attempts then { lane with isClaimed := false, failures := lane.failures + 1 }
  else { records := lane.records.drop 1, deadLetters := lane.deadLetters ++ lane.records.take 1 }

/-- Who is owed an activation's outcome. -/
inductive Waiter (L : Type) where
  | user
  /-- An action has made a blocking call at this label. -/
  | caller (label : L)
  /-- A worker has delivered the first `count` records of a lane at this label. -/
  | worker (label : L) (lane : LaneName) (count : Nat)
  /-- The call does not block. Its outcome is kept at the label where it ends. -/
  | nobody
  /-- The waiter has had the fixed answer. -/
  | answered

structure Activation (L σ : Type) where
  action : Bytes
  user : User L
  waiter : Waiter L
  memory : σ

/-- All that is at exactly one label, apart from facets. -/
structure Site (L σ : Type) where
  running : (id : Nat) → Option (Activation L σ) := fun _ => none
  lanes : LaneName → Lane L := fun _ => {}
  /-- A channel whose replies have this label would give this reply now. -/
  replies : (channel : Bytes) → Bytes := fun _ => []

structure State (L σ : Type) where
  store : Store L Bytes := []
  /-- This holds the outcome of each call between actions, under its id. -/
  outcomes : Store L Outcome := []
  site : L → Site L σ := fun _ => {}

/-- A change to one site. -/
inductive Change (L σ : Type) where
  | place (id : Nat) (activation : Activation L σ)
  | remove (id : Nat)
  | enqueue (lane : LaneName) (record : Record L)
  | claim (lane : LaneName)
  | settle (lane : LaneName) (count attempts : Nat) (isSuccess : Bool)
  | reply (channel data : Bytes)

/-- All that happens is a list of effects. The last two leave Trapeze. -/
inductive Effect (L σ : Type) where
  | write (label : L) (key : Bytes) (value : Option Bytes)
  | record (label : L) (id : Nat) (outcome : Outcome)
  | change (label : L) (change : Change L σ)
  /-- The label is the one that the channel accepts. -/
  | send (label : L) (channel data : Bytes)
  | answer (user : User L) (id : Nat) (outcome : Outcome)

def update {α β : Type} [DecidableEq α] (table : α → β) (key : α) (value : β) (other : α) : β :=
  if other = key then value else table other

variable {L σ : Type}

def Site.apply (site : Site L σ) : Change L σ → Site L σ
  | .place id activation => { site with running := update site.running id (some activation) }
  | .remove id => { site with running := update site.running id none }
  | .enqueue name record =>
    let lane := site.lanes name
    { site with lanes := update site.lanes name { lane with records := lane.records ++ [record] } }
  | .claim name => { site with lanes := update site.lanes name { site.lanes name with isClaimed := true } }
  | .settle name count attempts isSuccess =>
    { site with lanes := update site.lanes name ((site.lanes name).settle count attempts isSuccess) }
  | .reply channel data => { site with replies := update site.replies channel data }

variable [DecidableEq L] (order : Order L)

def State.apply (state : State L σ) : Effect L σ → State L σ
  | .write label key value => { state with store := Store.write order label key value state.store }
  | .record label id outcome =>
    { state with outcomes := Store.write order label [id] (some outcome) state.outcomes }
  | .change label change => { state with site := update state.site label ((state.site label).apply change) }
  | .send .. | .answer .. => state

def State.applyAll (state : State L σ) : List (Effect L σ) → State L σ
  | [] => state
  | effect :: later => (state.apply order effect).applyAll later

end Trapeze
