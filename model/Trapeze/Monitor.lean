import Trapeze.State

/-! What the monitor and the worker do in each step. -/

namespace Trapeze

/-- What code can ask of the shim. -/
inductive Request (L : Type) where
  /-- The code computes. It may do so for ever. -/
  | compute
  | get (key : Bytes)
  | list (range : Range) (limit : Nat)
  /-- This is a put or a delete. With `expected`, it is a compare-and-set. -/
  | write (key : Bytes) (value : Option Bytes) (expected : Option (Option Bytes))
  | raise (to : L) (fixed : Outcome)
  /-- The reply has the callee's id. A caller waits by looking that up until there is an outcome. -/
  | call (action input : Bytes) (label : Option L) (isBlocking : Bool)
  | lookUp (id : Nat)
  | publish (stream partitionKey data : Bytes)
  | send (channel data : Bytes)
  | finish (outcome : Outcome)

inductive Reply where
  | done
  | refused (why : Refusal)
  | value (value : Option Bytes)
  | entries (entries : List (Bytes × Option Bytes))
  | mismatch
  | started (id : Nat)
  | outcome (outcome : Option Outcome)

structure Stream where
  consumers : List Bytes
  attempts : Nat

/-- An application. Its code is any machine at all, which need not halt. -/
structure System (L σ : Type) where
  policy : Policy L
  stream : (name : Bytes) → Stream
  laneOf : L → (partitionKey : Bytes) → Nat
  /-- This loads an action with its input: its parameters, or a batch of records. -/
  load : (action : Bytes) → User L → List Bytes → σ
  next : L → σ → Request L
  resume : σ → Reply → σ

/-- What the world does next. It also picks each new id, which the product draws at random. -/
inductive Choice (L : Type) where
  | request (id : Nat) (user : User L) (action : Bytes) (start : Start L) (input : Bytes)
  /-- An activation takes one step. If that is a call, the callee gets the id `fresh`. -/
  | run (label : L) (id fresh : Nat)
  /-- An activation crashes, or runs out of time or memory. -/
  | kill (label : L) (id : Nat)
  /-- A worker gives at most `size` records of a lane to its consumer. -/
  | deliver (label : L) (lane : LaneName) (size id : Nat)
  /-- A server whose replies have this label changes what it replies. -/
  | reply (label : L) (channel data : Bytes)

namespace System

variable {L σ : Type} [DecidableEq L] (system : System L σ)

/-- Tells the waiter an outcome. It checks no label, so the theorem has to show that none is needed. -/
def release (label : L) (id : Nat) (user : User L) (outcome : Outcome) : Waiter L → List (Effect L σ)
  | .user => [.answer user id outcome]
  | .caller caller => [.record caller id outcome]
  | .worker own lane count =>
    [.change own (.settle lane count (system.stream lane.stream).attempts outcome.isSuccess)]
  | .nobody => [.record label id outcome]
  | .answered => []

/-- Says whether a raise to `to` fixes the answer. -/
def fixesAnswer (user : User L) (to : L) : Waiter L → Bool
  | .user => !system.policy.isFree user to
  | .caller _ | .worker .. => true
  | .nobody | .answered => false

/-- Puts an activation at a higher label. A waiter that cannot follow it there gets `fixed`. -/
def rise (own to : L) (id : Nat) (it : Activation L σ) (fixed : Outcome) : List (Effect L σ) :=
  if system.fixesAnswer it.user to it.waiter
  then .change to (.place id { it with waiter := .answered }) :: system.release own id it.user fixed it.waiter
  else [.change to (.place id it)]

/-- Begins an activation for a request, a call or a batch at `label`. -/
def launch (label : L) (id : Nat) (action : Bytes) (user : User L) (waiter : Waiter L) (input : List Bytes) :
    List (Effect L σ) :=
  match system.policy.enter action user label with
  | .stay => [.change label (.place id ⟨action, user, waiter, system.load action user input⟩)]
  | .rise to => system.rise label to id ⟨action, user, waiter, system.load action user input⟩ .raised
  | .refuse => system.release label id user .stopped waiter

def resumed (it : Activation L σ) (reply : Reply) : Activation L σ :=
  { it with memory := system.resume it.memory reply }

/-- Gives the code a reply. -/
def tell (label : L) (id : Nat) (it : Activation L σ) (reply : Reply) : Effect L σ :=
  .change label (.place id (system.resumed it reply))

def finish (label : L) (id : Nat) (it : Activation L σ) (outcome : Outcome) : List (Effect L σ) :=
  .change label (.remove id) :: system.release label id it.user outcome it.waiter

/-- Carries out a request of the activation `it`, which is at `label`. -/
def serve (state : State L σ) (label : L) (id fresh : Nat) (it : Activation L σ) : Request L → List (Effect L σ)
  | .compute => [system.tell label id it .done]
  | .get key => [system.tell label id it (.value (state.store.read system.policy.toOrder label key))]
  | .list range limit =>
    [system.tell label id it (.entries (state.store.list system.policy.toOrder label limit range))]
  | .write key value expected =>
    if system.policy.mayWrite label (.key key) then
      if expected = none ∨ expected = some (state.store.read system.policy.toOrder label key)
      then [system.tell label id it .done, .write label key value]
      else [system.tell label id it .mismatch]
    else [system.tell label id it (.refused .writers)]
  | .raise to fixed =>
    match system.policy.checkRaise it.action it.user label to with
    | some why => [system.tell label id it (.refused why)]
    | none =>
      if to = label then [system.tell label id it .done]
      else .change label (.remove id) :: system.rise label to id (system.resumed it .done) fixed
  | .call action input chosen isBlocking =>
    match system.policy.checkCall it.action it.user label (chosen.getD label) isBlocking with
    | some why => [system.tell label id it (.refused why)]
    | none =>
      system.tell label id it (.started fresh) ::
        system.launch (chosen.getD label) fresh action it.user (if isBlocking then .caller label else .nobody) [input]
  | .lookUp callee => [system.tell label id it (.outcome (state.outcomes.read system.policy.toOrder label [callee]))]
  | .publish stream key data =>
    if system.policy.mayWrite label (.stream stream) then
      system.tell label id it .done :: (system.stream stream).consumers.map fun consumer =>
        .change label (.enqueue ⟨stream, consumer, system.laneOf label key⟩ ⟨it.user, data⟩)
    else [system.tell label id it (.refused .writers)]
  | .send name data =>
    match system.policy.channel name with
    | none => [system.tell label id it (.refused .undeclared)]
    | some ⟨accepts, replies⟩ =>
      if system.policy.flows label accepts then
        let reply := if system.policy.flows replies label then some ((state.site replies).replies name) else none
        [system.tell label id it (.value reply), .send accepts name data]
      else [system.tell label id it (.refused .flow)]
  | .finish outcome => system.finish label id it outcome

/-- Gives a batch to a consumer. Its records are all of one user, whose ceiling the consumer has. -/
def deliver (label : L) (name : LaneName) (size id : Nat) (lane : Lane L) : List (Effect L σ) :=
  match lane.records with
  | [] => []
  | first :: later =>
    if lane.isClaimed then [] else
      let batch := first :: (later.take (size - 1)).takeWhile fun record => record.user = first.user
      .change label (.claim name) ::
        system.launch label id name.consumer first.user (.worker label name batch.length) (batch.map (·.data))

/-- Gives the effects of a choice. One that names no running activation or waiting record has none. -/
def step (state : State L σ) : Choice L → List (Effect L σ)
  | .request id user action start input =>
    match system.policy.start action user start with
    | none => [.answer user id .stopped]
    | some label => system.launch label id action user .user [input]
  | .run label id fresh =>
    match (state.site label).running id with
    | none => []
    | some it => system.serve state label id fresh it (system.next label it.memory)
  | .kill label id =>
    match (state.site label).running id with
    | none => []
    | some it => system.finish label id it .stopped
  | .deliver label name size id => system.deliver label name size id ((state.site label).lanes name)
  | .reply label channel data => [.change label (.reply channel data)]

end Trapeze.System
