import Trapeze.Security
import Trapeze.Proofs.Listing

/-! States that look alike stay so under the same effects, and under hidden ones. They also give a visible
step the same effects. -/

namespace Trapeze.Observer.Alike

variable {L σ : Type} {p : Policy L} {observer : Observer p} {one other third : State L σ}

theorem refl (state : State L σ) : observer.Alike state state :=
  ⟨fun _ _ _ => rfl, fun _ _ _ => rfl, fun _ _ => rfl⟩

theorem symm (alike : observer.Alike one other) : observer.Alike other one :=
  ⟨fun l h k => (alike.store l h k).symm, fun l h k => (alike.outcomes l h k).symm, fun l h => (alike.site l h).symm⟩

theorem trans (first : observer.Alike one other) (second : observer.Alike other third) : observer.Alike one third :=
  ⟨fun l h k => (first.store l h k).trans (second.store l h k),
    fun l h k => (first.outcomes l h k).trans (second.outcomes l h k),
    fun l h => (first.site l h).trans (second.site l h)⟩

variable [DecidableEq L]

theorem apply (alike : observer.Alike one other) (effect : Effect L σ) :
    observer.Alike (one.apply p.toOrder effect) (other.apply p.toOrder effect) := by
  cases effect with
  | write =>
    refine ⟨fun reader seen key => ?_, alike.outcomes, alike.site⟩
    dsimp only [State.apply]
    rw [Store.read_write, Store.read_write]
    exact congrArg _ (alike.store reader seen key)
  | record =>
    refine ⟨alike.store, fun reader seen key => ?_, alike.site⟩
    dsimp only [State.apply]
    rw [Store.read_write, Store.read_write]
    exact congrArg _ (alike.outcomes reader seen key)
  | change changed =>
    refine ⟨alike.store, alike.outcomes, fun label seen => ?_⟩
    dsimp only [State.apply, update]
    by_cases same : label = changed
    · rw [if_pos same, if_pos same, alike.site changed (same ▸ seen)]
    · rw [if_neg same, if_neg same, alike.site label seen]
  | send | answer => exact alike

theorem applyAll : ∀ (effects : List (Effect L σ)) {one other : State L σ}, observer.Alike one other →
    observer.Alike (one.applyAll p.toOrder effects) (other.applyAll p.toOrder effects)
  | [], _, _, alike => alike
  | effect :: later, _, _, alike => applyAll later (alike.apply effect)

theorem of_hidden (state : State L σ) {effect : Effect L σ} (hidden : observer.hears effect.audience = false) :
    observer.Alike (state.apply p.toOrder effect) state := by
  have unheard (heard : observer.hears effect.audience) : False := Bool.noConfusion (hidden.symm.trans heard)
  cases effect with
  | write =>
    refine ⟨fun _ seen _ => ?_, fun _ _ _ => rfl, fun _ _ => rfl⟩
    dsimp only [State.apply]
    rw [Store.read_write, if_neg fun visible => unheard (observer.closed visible.2 seen)]
  | record =>
    refine ⟨fun _ _ _ => rfl, fun _ seen _ => ?_, fun _ _ => rfl⟩
    dsimp only [State.apply]
    rw [Store.read_write, if_neg fun visible => unheard (observer.closed visible.2 seen)]
  | change changed =>
    refine ⟨fun _ _ _ => rfl, fun _ _ _ => rfl, fun label seen => ?_⟩
    exact if_neg fun same : label = changed => unheard (show observer.sees changed from same ▸ seen)
  | send | answer => exact refl state

theorem of_all_hidden : ∀ {effects : List (Effect L σ)} (state : State L σ),
    Every (fun effect => observer.hears effect.audience = false) effects →
    observer.Alike (state.applyAll p.toOrder effects) state
  | [], state, _ => refl state
  | _ :: _, state, hidden => (of_all_hidden _ hidden.2).trans (of_hidden state hidden.1)

variable (system : System L σ) {observer : Observer system.policy} (alike : observer.Alike one other)
include alike

theorem serve {label : L} (seen : observer.sees label) (id fresh : Nat) (it : Activation L σ) (request : Request L) :
    system.serve one label id fresh it request = system.serve other label id fresh it request := by
  cases request with
  | compute | raise | call | publish | finish => rfl
  | get key | write key => dsimp only [System.serve]; rw [alike.store label seen key]
  | list => dsimp only [System.serve]; rw [Store.list_congr _ (alike.store label seen)]
  | lookUp => dsimp only [System.serve]; rw [alike.outcomes label seen]
  | send name =>
    dsimp only [System.serve]
    cases system.policy.channel name with
    | none => rfl
    | some channel =>
      dsimp only
      by_cases readable : system.policy.flows channel.replies label
      · rw [alike.site _ (observer.closed readable seen)]
      · rw [if_neg readable, if_neg readable]

theorem step {choice : Choice L} (heard : observer.hears (choice.audience system.policy)) :
    system.step one choice = system.step other choice := by
  cases choice with
  | request | reply => rfl
  | kill label | deliver label => dsimp only [System.step]; rw [alike.site label heard]
  | run label id =>
    dsimp only [System.step]
    rw [alike.site label heard]
    cases (other.site label).running id with
    | none => rfl
    | some it => exact alike.serve system heard ..

end Trapeze.Observer.Alike
