import * as Context from "effect/Context"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Layer from "effect/Layer"
import { Completions } from "../engine/Completions.js"
import * as Timers from "../slots/Timers.js"
import type { JobRecord } from "../store/Records.js"
import { ApiState } from "./ApiState.js"

/** Waits until the jobs have finished, `millis` have passed or the service closes. `onFinished` gets each job. */
export type Wait = (
  ids: ReadonlyArray<string>,
  millis: number,
  onFinished: (job: JobRecord) => void,
) => Effect.Effect<void>

/** Callers that gave `?wait`. They wait on callbacks: racing fibers took 42 to 60 KB for each caller. */
export class Waiters extends Context.Tag("jobscope/api/Waiters")<Waiters, Wait>() {}

export const layer: Layer.Layer<Waiters, never, ApiState | Completions> = Layer.scoped(
  Waiters,
  Effect.gen(function* () {
    const { closing } = yield* ApiState
    const { watch } = yield* Completions
    const timers = yield* Timers.make
    const waiting = new Set<() => void>()
    let closed = false
    const wakeAll = Effect.sync(() => {
      closed = true
      for (const wake of waiting) wake()
    })
    yield* Effect.forkScoped(Effect.interruptible(closing.whenOpen(wakeAll)))

    return (ids, millis, onFinished) =>
      Effect.async((resume) => {
        if (closed || millis === 0 || ids.length === 0) return resume(Effect.void)
        const undo: Array<() => void> = []
        const wake = (): void => {
          if (waiting.delete(wake)) for (const each of undo) each()
          resume(Effect.void)
        }
        const timer = timers.after(millis, wake)
        undo.push(() => timers.cancel(timer))
        waiting.add(wake)
        let left = ids.length
        const answered = (exit: Exit.Exit<JobRecord, unknown>): void => {
          if (Exit.isSuccess(exit)) onFinished(exit.value)
          if (--left === 0) wake()
        }
        for (const id of ids) undo.push(watch(id, answered))
        return Effect.sync(wake)
      })
  }),
)
