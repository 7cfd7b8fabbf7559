import Trapeze.Examples.Shop

/-! A monitor that did nothing would be secure too. These runs show that this one does its work. -/

namespace Trapeze.Shop

/-- Alice and Bob write one key, and then each reads their own value. -/
theorem facets_are_kept_apart :
    let shop := system fun input => if input = [] then .ask (.get [9]) .reports else put input
    answers (shop.trace {} (request 1 alice .alice [5] 2 ++ request 2 bob .bob [6] 2 ++
      request 3 alice .alice [] 2 ++ request 4 bob .bob [] 2)) =
    [(1, .result []), (2, .result []), (3, .result [5]), (4, .result [6])] := by decide

/-- A listing is sorted, and has neither hidden keys nor deleted ones. -/
theorem a_listing_shows_what_is_visible :
    let shop := system fun _ => .ask (.write [2] none none) fun _ => .ask (.list ⟨[], none⟩ 9) .reports
    let store := [⟨[3], .alice, some []⟩, ⟨[4], .bob, some []⟩, ⟨[2], .everybody, some []⟩, ⟨[1], .everybody, some []⟩]
    answers (shop.trace { store } (request 1 alice .alice [] 3)) = [(1, .result [1, 3])] := by decide

/-- The key is absent for Alice, although it has a value at `card`, until she has set it. -/
theorem compare_and_set_uses_the_writers_view :
    let shop := system fun _ => .ask (.write [9] (some [1]) (some none)) .reports
    answers (shop.trace (withCard [7]) (request 1 alice .alice [] 2 ++ request 2 alice .alice [] 2)) =
    [(1, .result []), (2, .error [])] := by decide

/-- Raised code reads the card. Alice gets the fixed answer. The bank's raise is free, so it gets the card. -/
theorem only_a_free_raise_gives_the_result :
    let shop := system fun _ => .ask (.raise .card .raised) fun _ => .ask (.get [9]) .reports
    answers (shop.trace (withCard [7]) (request 1 alice .alice [] 1 ++ steps .card 1 2 ++
      request 2 bank .alice [] 1 ++ steps .card 2 2)) = [(1, .raised), (2, .result [7])] := by decide

theorem a_loop_does_not_hold_the_answer_back :
    answers ((system probe).trace (withCard [7]) (request 1 alice .alice [] 1 ++ steps .card 1 9)) =
    [(1, .raised)] := by decide

theorem a_caller_gets_its_callees_result :
    let shop := system fun input => .ask (.call helper input none true) fun _ => .ask (.lookUp 101) .reports
    answers (shop.trace {} (request 1 alice .alice [5] 1 ++ steps .alice 101 1 ++ steps .alice 1 2)) =
    [(1, .result [5])] := by decide

/-- The consumer stores the record's data at its writer's label, and the lane moves on. -/
theorem a_record_reaches_its_consumer :
    let shop := system (fun input => .ask (.publish [8] [] input) .reports) put
    let state := shop.after {} (request 1 alice .alice [5] 2 ++
      .deliver .alice ⟨[8], helper, 0⟩ 1 2 :: steps .alice 2 2)
    state.store.read order .alice [9] = some [5] ∧ state.store.read order .bob [9] = none ∧
      ((state.site .alice).lanes ⟨[8], helper, 0⟩).records.length = 0 := by decide

/-- Alice's request is one-way, the bank's is not, and Bob's is refused. -/
theorem a_reply_goes_only_up :
    let shop := system fun _ => .ask (.send [8] []) .reports
    answers (shop.trace {} (.reply .card [8] [7] ::
      request 1 alice .alice [] 2 ++ request 2 bank .card [] 2 ++ request 3 bob .bob [] 2)) =
    [(1, .result []), (2, .result [7]), (3, .error [])] := by decide

/-- Bob may not start at Alice's label, nor write at `public`, nor rise from there to Alice's label. -/
theorem the_policy_refuses :
    let shop := system fun input => if input = [] then .ask (.raise .alice .raised) .reports else put input
    answers (shop.trace {} (request 1 bob .alice [] 2 ++ request 2 bob .everybody [5] 2 ++
      request 3 bob .everybody [] 2)) = [(1, .stopped), (2, .error []), (3, .error [])] := by decide

end Trapeze.Shop
