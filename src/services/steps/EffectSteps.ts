import * as Effect from "effect/Effect"
import * as Fiber from "effect/Fiber"
import * as FiberRefs from "effect/FiberRefs"
import * as Runtime from "effect/Runtime"
import type { Arguments, StepMethod } from "../attempts/JobContext.js"
import { codecOf } from "../catalog/EffectCodec.js"
import { invalidOption } from "../Errors.js"
import { asEffect } from "../values/Options.js"
import { within } from "../values/Time.js"
import { currentStep } from "./CurrentStep.js"
import { operationOf, type StepCaller } from "./StepArguments.js"
import type { StepRun } from "./StepRun.js"
import type { StartTry } from "./StepWork.js"

type AnyEffect = Effect.Effect<unknown, unknown>

const callerOf = (run: StepRun, name: string, runtime: Runtime.Runtime<never>): StepCaller => {
  // A try has a fiber of its own, so that its result is not lost when the handler is interrupted. The step awaits it.
  const start =
    (effect: AnyEffect, undoable: boolean): StartTry =>
    () =>
      Effect.sync(() => {
        run.spawnCounts.delete(name)
        const fiber = Runtime.runFork(runtime, Effect.interruptible(Effect.locally(effect, currentStep, { run, name })))
        run.job.killable ||= undoable
        const exit = Fiber.await(fiber)
        return {
          exit,
          stop: (reason) => {
            if (!undoable || reason === "timeout") return Fiber.interruptFork(fiber)
            // Interrupting it would not stop a request that it has sent, and then nobody would know to undo that.
            return Effect.zipRight(within(exit, run.job.grace), Fiber.interruptFork(fiber))
          },
        }
      })
  const outer = FiberRefs.getOrDefault(runtime.fiberRefs, currentStep)
  return {
    awaited: true,
    inside: outer?.run === run ? outer.name : undefined,
    schemaOptions: ["result", "error"],
    codec: codecOf,
    body: (given, undoable) => {
      if (Effect.isEffect(given)) return start(given as AnyEffect, undoable)
      throw invalidOption("effect", "an Effect. For async functions use jobscope/promise", given)
    },
    // The handler's own scope may have closed by the time that a step is undone.
    undo: (given, result) =>
      start(Effect.scoped(Effect.suspend(() => asEffect('"undo"', given(result) as AnyEffect, ""))), false),
  }
}

/** A step method as an Effect handler calls it. It runs in the caller's fiber, with the caller's services. */
export const perform = (runOf: () => StepRun, method: StepMethod, given: Arguments): AnyEffect =>
  Effect.flatMap(Effect.runtime<never>(), (runtime) => {
    const run = runOf()
    return Effect.acquireUseRelease(
      Effect.sync(() => run.enter()),
      () => operationOf(run, callerOf(run, given[0] as string, runtime), method, given),
      () => Effect.sync(() => run.leave()),
    )
  })
