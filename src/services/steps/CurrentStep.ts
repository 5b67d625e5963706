import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"

import type { StepRun } from "./StepRun.js"

type Current = { readonly run: StepRun; readonly name: string } | undefined

/** Set in the fiber of an Effect handler's step. */
export const currentStep: FiberRef.FiberRef<Current> = FiberRef.unsafeMake<Current>(undefined)

/** The name of the step of `run` in which this is called or, for an Effect handler, in which its answer is run. */
export const enclosingStep = (run: StepRun | undefined): Effect.Effect<string | undefined> => {
  const called = run?.services.nesting.current(run)
  return Effect.map(
    FiberRef.get(currentStep),
    (current) => called ?? (current?.run === run ? current?.name : undefined),
  )
}
