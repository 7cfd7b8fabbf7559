import Lean
import Trapeze.Examples.Leaking
import Trapeze.Examples.Working

/-! Fails unless the library's theorems rest on no axiom, and its compiled code is the code that they are about. -/

open Lean

/-- Says why the compiler could run something other than what the kernel has checked. -/
def escape (env : Environment) (info : ConstantInfo) : Option String :=
  if info.isUnsafe then some "is unsafe"
  else if info.isPartial then some "is partial"
  else if info matches .opaqueInfo _ then some "is opaque"
  else if info matches .axiomInfo _ then some "is an axiom"
  else if (Compiler.getImplementedBy? env info.name).isSome || isExtern env info.name then
    some "has another implementation"
  else none

run_meta do
  let env ← getEnv
  for file in ← System.FilePath.walkDir "Trapeze" do
    let module := (file.withExtension "").components.foldl Name.str .anonymous
    if file.extension == some "lean" && !env.header.moduleNames.contains module then
      logError m!"Audit.lean does not import {module}"
  let mut theorems := #[]
  for (module, data) in env.header.moduleNames.zip env.header.moduleData do
    unless (`Trapeze).isPrefixOf module do continue
    for info in data.constants do
      -- Lean adds lemmas of its own to each type. One that a written declaration uses is checked through that.
      let some _ ← findDeclarationRanges? info.name | continue
      if let some why := escape env info then logError m!"{info.name} {why}"
      let axioms ← collectAxioms info.name
      unless axioms.isEmpty do logError m!"{info.name} depends on {axioms}"
      if info matches .thmInfo _ then theorems := theorems.push info.name
  unless theorems.contains ``Trapeze.noninterference do logError "the main theorem was not checked"
  logInfo m!"{theorems.size} theorems were checked for axioms"
