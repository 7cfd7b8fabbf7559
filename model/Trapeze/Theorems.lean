import Trapeze.Proofs.Limits
import Trapeze.Proofs.Runs

/-! The theorems. Each holds for every type of labels, every policy, and all code. -/

namespace Trapeze

variable {L σ : Type} [DecidableEq L] (system : System L σ)

/-- Gives the effects of a schedule under Trapeze's rules. -/
abbrev System.trace := Trapeze.trace system.policy system.step

/-- Gives the state after a schedule under Trapeze's rules. -/
abbrev System.after := Trapeze.after system.policy system.step

theorem noninterference : NonInterfering system.policy system.step := by
  intro observer one other schedule another sound alsoSound alike same
  have first := system.without_hidden_choices observer schedule sound alike
  have second := system.without_hidden_choices observer another alsoSound (.refl other)
  rw [same] at first
  exact ⟨first.1.trans second.1.symm, first.2.trans second.2.symm⟩

/-- Every state that a deployment can reach is well formed, whatever its store held at first. -/
theorem reachable_is_well_formed (store : Store L Bytes) (schedule : List (Choice L)) :
    (system.after { store } schedule).WellFormed system.policy :=
  system.after_wellFormed schedule fun _ _ _ running => by cases running

/-- Whatever an observer can see from one state, it can see from any state that looks alike. -/
theorem every_run_has_a_twin (observer : Observer system.policy) {one other : State L σ}
    (sound : one.WellFormed system.policy) (alike : observer.Alike one other) (schedule : List (Choice L)) :
    ∃ twin, observer.effects (system.trace one schedule) = observer.effects (system.trace other twin) ∧
      observer.Alike (system.after one schedule) (system.after other twin) :=
  ⟨_, system.without_hidden_choices observer schedule sound alike⟩

/-- In a run that never ends, hidden data does not decide whether a visible effect, such as an answer, ever comes. -/
theorem termination_reveals_nothing (observer : Observer system.policy) {one other : State L σ}
    (sound : one.WellFormed system.policy) (alsoSound : other.WellFormed system.policy)
    (alike : observer.Alike one other) (schedule : Nat → Choice L) {effect : Effect L σ}
    (heard : observer.hears effect.audience) :
    (∃ steps, effect ∈ system.trace one (firstOf schedule steps)) ↔
      ∃ steps, effect ∈ system.trace other (firstOf schedule steps) := by
  have same (steps : Nat) :=
    (noninterference system observer one other (firstOf schedule steps) _ sound alsoSound alike rfl).1
  have moves {xs ys} (same : observer.effects xs = observer.effects ys) (member : effect ∈ xs) : effect ∈ ys :=
    mem_of_mem_filter (show effect ∈ observer.effects ys from same ▸ mem_filter member heard)
  exact ⟨fun ⟨steps, member⟩ => ⟨steps, moves (same steps) member⟩,
    fun ⟨steps, member⟩ => ⟨steps, moves (same steps).symm member⟩⟩

omit [DecidableEq L] in
/-- G8: a write is what all readers at or above its label get next, and changes no other read. -/
theorem read_gives_the_newest_visible_write (order : Order L) (store : Store L Bytes) (reader writer : L)
    (key written : Bytes) (value : Option Bytes) :
    (store.write order writer written value).read order reader key =
      if written = key ∧ order.flows writer reader then value else store.read order reader key :=
  Store.read_write ..

/-- G13, for one request: the code and its callee keep their user. Each stays at its label, or goes to one under
the ceiling of the action that asked, or to one that `runs_at` names. -/
theorem a_request_keeps_to_its_ceiling {state : State L σ} {label to : L} {id fresh placed : Nat}
    {it next : Activation L σ} {request : Request L}
    (member : .change to (.place placed next) ∈ system.serve state label id fresh it request) :
    next.user = it.user ∧
      (to = label ∨ system.policy.isUnderCeiling it.action it.user to ∨ system.policy.IsEntry it.user to) :=
  have all := system.serve_within (id := id)
    (allowed := fun user to => user = it.user ∧
      (to = label ∨ system.policy.isUnderCeiling it.action it.user to ∨ system.policy.IsEntry it.user to))
    state fresh request ⟨rfl, .inl rfl⟩ (fun _ h => ⟨rfl, .inr (.inl h)⟩) fun _ h => ⟨rfl, .inr (.inr h)⟩
  (all.of_mem member :)

variable {store : Store L Bytes} {schedule : List (Choice L)} {label : L}

private theorem within {effect : Effect L σ} (member : effect ∈ system.trace { store } schedule) :
    effect.IsWithin system.policy system.policy.Allows :=
  Every.of_mem member (system.trace_within schedule (state := { store }) State.All.empty)

/-- G13, for whole runs: no chain of raises, calls and streams takes code to a label that the policy does not
allow its user. -/
theorem code_runs_only_where_allowed {id : Nat} {it : Activation L σ}
    (member : .change label (.place id it) ∈ system.trace { store } schedule) : system.policy.Allows it.user label :=
  within system member

/-- G14, for the store. -/
theorem only_writers_write {key : Bytes} {value : Option Bytes}
    (member : .write label key value ∈ system.trace { store } schedule) : system.policy.mayWrite label (.key key) :=
  within system member

/-- G14, for streams. -/
theorem only_writers_publish {lane : LaneName} {record : Record L}
    (member : .change label (.enqueue lane record) ∈ system.trace { store } schedule) :
    system.policy.mayWrite label (.stream lane.stream) :=
  (within system member).2

end Trapeze
