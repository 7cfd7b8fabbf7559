import Trapeze.Proofs.Decisions
import Trapeze.Proofs.Invariant

/-! A step has effects only at or above its own label, and keeps the state well formed. -/

namespace Trapeze

variable {L σ : Type} [DecidableEq L]

/-- Says that data may go from one audience to another. -/
def Audience.Reaches (p : Policy L) : Audience L → Audience L → Prop
  | .label source, .label target => p.flows source target
  | .label source, .user target => ∃ label, p.flows source label ∧ p.mayRead target label
  | .user source, target => target = .user source

abbrev Activation.IsKnown (p : Policy L) (label : L) (it : Activation L σ) : Prop :=
  it.waiter.MayKnow p it.user label

/-- Says that the effects are all above `source`, and that none hides an activation from its waiter. -/
abbrev Upward (p : Policy L) (source : Audience L) : List (Effect L σ) → Prop :=
  Every fun effect => source.Reaches p effect.audience ∧ effect.Adds (Activation.IsKnown p) fun _ _ => True

namespace System

variable (system : System L σ) {source label to : L} {id : Nat} {user : User L} {it : Activation L σ}

theorem release_upward {waiter : Waiter L} (outcome : Outcome) (above : system.policy.flows source label)
    (known : waiter.MayKnow system.policy user label) :
    Upward system.policy (.label source) (system.release label id user outcome waiter) := by
  cases waiter with
  | user => exact ⟨⟨⟨label, above, known⟩, trivial⟩, trivial⟩
  | caller | worker => exact ⟨⟨system.policy.trans above known, trivial⟩, trivial⟩
  | nobody => exact ⟨⟨above, trivial⟩, trivial⟩
  | answered => exact trivial

theorem known_unless_fixed {waiter : Waiter L} (free : ¬system.fixesAnswer user to waiter) :
    waiter.MayKnow system.policy user to := by
  cases waiter with
  | user =>
    cases h : system.policy.isFree user to with
    | true => exact (both_of_and h).2
    | false => exact absurd (congrArg not h) free
  | caller | worker => exact absurd rfl free
  | nobody | answered => exact trivial

theorem rise_upward (fixed : Outcome) (above : system.policy.flows source label) (rises : system.policy.flows label to)
    (known : it.IsKnown system.policy label) :
    Upward system.policy (.label source) (system.rise label to id it fixed) :=
  have higher := system.policy.trans above rises
  Every.ite (fun _ => ⟨⟨higher, trivial⟩, system.release_upward fixed above known⟩)
    fun free => ⟨⟨higher, system.known_unless_fixed free⟩, trivial⟩

theorem launch_upward {waiter : Waiter L} (action : Bytes) (input : List Bytes)
    (above : system.policy.flows source label) (known : waiter.MayKnow system.policy user label) :
    Upward system.policy (.label source) (system.launch label id action user waiter input) := by
  unfold launch
  cases entered : system.policy.enter action user label with
  | stay => exact ⟨⟨above, known⟩, trivial⟩
  | rise to => exact system.rise_upward _ above (Policy.of_enter entered).1 known
  | refuse => exact system.release_upward _ above known

theorem finish_upward (outcome : Outcome) (known : it.IsKnown system.policy label) :
    Upward system.policy (.label label) (system.finish label id it outcome) :=
  ⟨⟨system.policy.refl label, trivial⟩, system.release_upward outcome (system.policy.refl label) known⟩

theorem serve_upward (state : State L σ) (fresh : Nat) (request : Request L) (known : it.IsKnown system.policy label) :
    Upward system.policy (.label label) (system.serve state label id fresh it request) := by
  have here := system.policy.refl label
  have tells {reply later} (rest : Upward system.policy (.label label) later) :
      Upward system.policy (.label label) (system.tell label id it reply :: later) := ⟨⟨here, known⟩, rest⟩
  have only {reply} := @tells reply [] trivial
  cases request with
  | compute | get | list | lookUp => exact only
  | write =>
    exact Every.ite (fun _ => Every.ite (fun _ => tells ⟨⟨here, trivial⟩, trivial⟩) fun _ => only) fun _ => only
  | raise to fixed =>
    dsimp only [serve]
    cases checked : system.policy.checkRaise it.action it.user label to with
    | some => exact only
    | none =>
      exact Every.ite (fun _ => only)
        fun _ => ⟨⟨here, trivial⟩, system.rise_upward fixed here (Policy.of_checkRaise checked).1 known⟩
  | call action input chosen isBlocking =>
    dsimp only [serve]
    cases checked : system.policy.checkCall it.action it.user label (chosen.getD label) isBlocking with
    | some => exact only
    | none =>
      have ⟨rises, returns⟩ := Policy.of_checkCall checked
      refine tells (system.launch_upward _ _ (Policy.of_checkRaise rises).1 ?_)
      cases isBlocking with
      | true => exact returns rfl
      | false => exact trivial
  | publish => exact Every.ite (fun _ => tells (Every.map (by exact fun _ => ⟨here, trivial⟩) _)) fun _ => only
  | send name =>
    dsimp only [serve]
    cases system.policy.channel name with
    | none => exact only
    | some => exact Every.ite (fun accepted => tells ⟨⟨accepted, trivial⟩, trivial⟩) fun _ => only
  | finish outcome => exact system.finish_upward outcome known

theorem step_upward {state : State L σ} (sound : state.WellFormed system.policy) (choice : Choice L) :
    Upward system.policy (choice.audience system.policy) (system.step state choice) := by
  have here := system.policy.refl
  cases choice with
  | request id user action start =>
    dsimp only [step, Choice.audience]
    cases started : system.policy.start action user start with
    | none => exact ⟨⟨rfl, trivial⟩, trivial⟩
    | some label => exact system.launch_upward _ _ (here label) (Policy.of_start started)
  | run label id =>
    dsimp only [step]
    cases found : (state.site label).running id with
    | none => exact trivial
    | some it => exact system.serve_upward _ _ _ (sound label id it found)
  | kill label id =>
    dsimp only [step]
    cases found : (state.site label).running id with
    | none => exact trivial
    | some it => exact system.finish_upward _ (sound label id it found)
  | deliver label name =>
    dsimp only [step, deliver]
    cases ((state.site label).lanes name).records with
    | nil => exact trivial
    | cons =>
      exact Every.ite (fun _ => trivial) fun _ =>
        ⟨⟨here label, trivial⟩, system.launch_upward _ _ (here label) (here label)⟩
  | reply label => exact ⟨⟨here label, trivial⟩, trivial⟩

theorem step_wellFormed {state : State L σ} (sound : state.WellFormed system.policy) (choice : Choice L) :
    (state.applyAll system.policy.toOrder (system.step state choice)).WellFormed system.policy :=
  have any (records : List (Record L)) : Every (fun _ => True) records := by
    induction records with
    | nil => exact trivial
    | cons _ _ ih => exact ⟨trivial, ih⟩
  have all : state.All (Activation.IsKnown system.policy) fun _ _ => True := fun label => ⟨sound label, fun _ => any _⟩
  fun label => (all.applyAll _ ((system.step_upward sound choice).imp fun _ => And.right) label).1

theorem after_wellFormed : ∀ (schedule : List (Choice L)) {state : State L σ}, state.WellFormed system.policy →
    (after system.policy system.step state schedule).WellFormed system.policy
  | [], _, sound => sound
  | choice :: later, _, sound => after_wellFormed later (system.step_wellFormed sound choice)

end Trapeze.System
