import Trapeze.Proofs.Decisions
import Trapeze.Proofs.Invariant

/-! Each step keeps to the ceiling and to `writers`. -/

namespace Trapeze

variable {L σ : Type} [DecidableEq L]

/-- Says that any activation or record that a change adds has a user and a label that are `allowed`, and that
`writers` admits any record. -/
def Change.IsWithin (p : Policy L) (allowed : User L → L → Prop) (label : L) : Change L σ → Prop
  | .place _ it => allowed it.user label
  | .enqueue lane record => allowed record.user label ∧ p.mayWrite label (.stream lane.stream)
  | .remove _ | .claim _ | .settle .. | .reply .. => True

def Effect.IsWithin (p : Policy L) (allowed : User L → L → Prop) : Effect L σ → Prop
  | .write label key _ => p.mayWrite label (.key key)
  | .change label what => what.IsWithin p allowed label
  | .record .. | .send .. | .answer .. => True

abbrev State.IsWithin (p : Policy L) : State L σ → Prop :=
  State.All (fun label it => p.Allows it.user label) fun label record => p.Allows record.user label

namespace System

variable (system : System L σ) {allowed : User L → L → Prop} {label to : L} {id : Nat} {user : User L}
  {it : Activation L σ}

omit [DecidableEq L] in
theorem release_within (outcome : Outcome) (waiter : Waiter L) :
    Every (Effect.IsWithin system.policy allowed) (system.release label id user outcome waiter) := by
  cases waiter with
  | answered => exact trivial
  | user | caller | worker | nobody => exact ⟨trivial, trivial⟩

theorem rise_within (fixed : Outcome) (there : allowed it.user to) :
    Every (Effect.IsWithin system.policy allowed) (system.rise label to id it fixed) :=
  Every.ite (fun _ => ⟨there, system.release_within ..⟩) fun _ => ⟨there, trivial⟩

theorem launch_within (action : Bytes) (waiter : Waiter L) (input : List Bytes) (here : allowed user label)
    (entries : ∀ to, system.policy.IsEntry user to → allowed user to) :
    Every (Effect.IsWithin system.policy allowed) (system.launch label id action user waiter input) := by
  unfold launch
  cases entered : system.policy.enter action user label with
  | stay => exact ⟨here, trivial⟩
  | rise to => exact system.rise_within _ (entries to ⟨action, label, (Policy.of_enter entered).2⟩)
  | refuse => exact system.release_within ..

theorem serve_within (state : State L σ) (fresh : Nat) (request : Request L) (here : allowed it.user label)
    (ceiling : ∀ to, system.policy.isUnderCeiling it.action it.user to → allowed it.user to)
    (entries : ∀ to, system.policy.IsEntry it.user to → allowed it.user to) :
    Every (Effect.IsWithin system.policy allowed) (system.serve state label id fresh it request) := by
  have only {reply} : Every (Effect.IsWithin system.policy allowed) [system.tell label id it reply] := ⟨here, trivial⟩
  have checks {to} (checked : system.policy.checkRaise it.action it.user label to = none) : allowed it.user to :=
    (Policy.of_checkRaise checked).2.elim (fun same => same ▸ here) (ceiling to)
  cases request with
  | compute | get | list | lookUp => exact only
  | write =>
    exact Every.ite (fun admitted => Every.ite (fun _ => ⟨here, admitted, trivial⟩) fun _ => only) fun _ => only
  | raise to fixed =>
    dsimp only [serve]
    cases checked : system.policy.checkRaise it.action it.user label to with
    | some => exact only
    | none => exact Every.ite (fun _ => only) fun _ => ⟨trivial, system.rise_within fixed (checks checked)⟩
  | call action input chosen isBlocking =>
    dsimp only [serve]
    cases checked : system.policy.checkCall it.action it.user label (chosen.getD label) isBlocking with
    | some => exact only
    | none => exact ⟨here, system.launch_within _ _ _ (checks (Policy.of_checkCall checked).1) entries⟩
  | publish => exact Every.ite (fun admitted => ⟨here, Every.map (by exact fun _ => ⟨here, admitted⟩) _⟩) fun _ => only
  | send name =>
    dsimp only [serve]
    cases system.policy.channel name with
    | none => exact only
    | some => exact Every.ite (fun _ => ⟨here, trivial, trivial⟩) fun _ => only
  | finish => exact ⟨trivial, system.release_within ..⟩

theorem step_within {state : State L σ} (within : state.IsWithin system.policy) (choice : Choice L) :
    Every (Effect.IsWithin system.policy system.policy.Allows) (system.step state choice) := by
  have entries {user} to (named : system.policy.IsEntry user to) : system.policy.Allows user to := .inr (.inr named)
  cases choice with
  | request id user action start =>
    dsimp only [step]
    cases started : system.policy.start action user start with
    | none => exact ⟨trivial, trivial⟩
    | some label => exact system.launch_within _ _ _ (.inl (Policy.of_start started)) entries
  | run label id =>
    dsimp only [step]
    cases found : (state.site label).running id with
    | none => exact trivial
    | some it =>
      refine system.serve_within _ _ _ ((within label).1 id it found) (fun _ under => ?_) entries
      exact (either_of_or under).imp_right fun named => .inl ⟨it.action, named⟩
  | kill label id =>
    dsimp only [step]
    cases (state.site label).running id with
    | none => exact trivial
    | some it => exact ⟨trivial, system.release_within ..⟩
  | deliver label name =>
    have waiting := (within label).2 name
    dsimp only [step, deliver]
    generalize ((state.site label).lanes name).records = records at waiting
    cases records with
    | nil => exact trivial
    | cons => exact Every.ite (fun _ => trivial) fun _ => ⟨trivial, system.launch_within _ _ _ waiting.1 entries⟩
  | reply => exact ⟨trivial, trivial⟩

theorem trace_within : ∀ (schedule : List (Choice L)) {state : State L σ}, state.IsWithin system.policy →
    Every (Effect.IsWithin system.policy system.policy.Allows) (trace system.policy system.step state schedule)
  | [], _, _ => trivial
  | choice :: later, _, within => by
    have now := system.step_within within choice
    refine Every.append (trace_within later (within.applyAll _ (now.imp fun effect h => ?_))) now
    cases effect with
    | write | record | send | answer => exact trivial
    | change _ what =>
      cases what with
      | enqueue => exact h.1
      | place | remove | claim | settle | reply => exact h

end Trapeze.System
