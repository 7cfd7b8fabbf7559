import Trapeze.Policy

/-! What follows from each of the policy's permissions. -/

namespace Trapeze.Policy

variable {L : Type} [DecidableEq L] {p : Policy L} {action : Bytes} {user : User L} {own to : L}

theorem of_start {request : Start L} (started : p.start action user request = some to) : p.mayRead user to := by
  unfold start at started
  generalize p.startsAt action user request = picked at started
  cases picked with
  | none => cases started
  | some label =>
    by_cases readable : p.mayRead user label
    · cases (if_pos readable).symm.trans started; exact readable
    · cases (if_neg readable).symm.trans started

theorem of_checkRaise (allowed : p.checkRaise action user own to = none) :
    p.flows own to ∧ (to = own ∨ p.isUnderCeiling action user to) := by
  unfold checkRaise at allowed
  by_cases flows : p.flows own to
  · rw [if_pos flows] at allowed
    by_cases within : to = own ∨ p.isUnderCeiling action user to
    · exact ⟨flows, within⟩
    · rw [if_neg within] at allowed; cases allowed
  · rw [if_neg flows] at allowed; cases allowed

theorem of_checkCall {isBlocking : Bool} (allowed : p.checkCall action user own to isBlocking = none) :
    p.checkRaise action user own to = none ∧ (isBlocking → p.flows to own) := by
  unfold checkCall at allowed
  by_cases hidden : isBlocking ∧ ¬p.flows to own
  · rw [if_pos hidden] at allowed; cases allowed
  · rw [if_neg hidden] at allowed
    exact ⟨allowed, fun blocks => Decidable.byContradiction fun no => hidden ⟨blocks, no⟩⟩

theorem of_enter (risen : p.enter action user own = .rise to) :
    p.flows own to ∧ p.runsAt action user own = .rise to := by
  unfold enter at risen
  generalize p.runsAt action user own = entry at risen
  cases entry with
  | stay | refuse => cases risen
  | rise label =>
    change (if _ then _ else _) = _ at risen
    by_cases same : label = own
    · rw [if_pos same] at risen; cases risen
    · rw [if_neg same] at risen
      by_cases flows : p.flows own label
      · rw [if_pos flows] at risen; cases risen; exact ⟨flows, rfl⟩
      · rw [if_neg flows] at risen; cases risen

end Trapeze.Policy
