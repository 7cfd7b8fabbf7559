import Trapeze.Examples.Shop

/-! Two plausible monitors that are not secure. They show that `NonInterfering` can fail. -/

namespace Trapeze.Shop

def asAlice : Observer policy where
  sees label := order.flows label .alice
  closed := order.trans

/-- Rules leak if Alice's answers depend on whether there is a card. -/
theorem leaks_if_answers_differ {rules : Rules Label Code} (schedule : List (Choice Label))
    (differ : answers (asAlice.effects (trace policy rules (withCard [7]) schedule)) ≠
      answers (asAlice.effects (trace policy rules {} schedule))) : ¬NonInterfering policy rules := by
  have alike : asAlice.Alike (withCard [7]) {} :=
    ⟨fun _ seen _ => if_neg fun visible => absurd (order.trans visible.2 seen) (by decide),
      fun _ _ _ => rfl, fun _ _ => rfl⟩
  intro secure
  refine differ (congrArg answers (secure asAlice _ _ schedule schedule ?_ ?_ alike rfl).1)
  all_goals exact fun _ _ _ running => by cases running

/-- Gives Trapeze's rules, except for the requests to which `instead` gives other effects. -/
def except (shop : System Label Code)
    (instead : State Label Code → Label → Nat → Activation Label Code → Option (List (Effect Label Code))) :
    Rules Label Code := fun state choice =>
  match choice with
  | .run label id _ => (((state.site label).running id).bind (instead state label id)).getD (shop.step state choice)
  | .request .. | .kill .. | .deliver .. | .reply .. => shop.step state choice

/-- This monitor hides a raised activation's result, but tells the user only once the code has ended. -/
def answeringAtTheEnd : Rules Label Code :=
  except (system probe) fun _ label id it =>
    match it.memory.request with
    | .raise to _ => some [.change label (.remove id), (system probe).tell to id it .done]
    | .finish _ => some ((system probe).finish label id it .raised)
    | .compute | .get _ | .list .. | .write .. | .call .. | .lookUp _ | .publish .. | .send .. => none

/-- The answer's content is fixed, so only termination leaks. -/
theorem answering_at_the_end_leaks : ¬NonInterfering policy answeringAtTheEnd :=
  leaks_if_answers_differ (request 1 alice .alice [] 1 ++ steps .card 1 2) (by decide)

/-- This monitor protects higher labels' values by refusing a write that would replace one. -/
def protectingHigherValues : Rules Label Code :=
  except (system put) fun state label id it =>
    match it.memory.request with
    | .write key .. =>
      if state.store.any fun facet => facet.key = key ∧ facet.label ≠ label ∧ order.flows label facet.label
      then some [(system put).tell label id it (.refused .flow)] else none
    | .compute | .get _ | .list .. | .raise .. | .call .. | .lookUp _ | .publish .. | .send .. | .finish _ => none

theorem protecting_higher_values_leaks : ¬NonInterfering policy protectingHigherValues :=
  leaks_if_answers_differ (request 1 alice .alice [5] 2) (by decide)

end Trapeze.Shop
