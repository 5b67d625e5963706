import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import { Claim } from "../store/Claims.js"
import type { StepRecord } from "../store/StepRecords.js"
import { show } from "../values/Text.js"
import { within } from "../values/Time.js"
import { newRecord } from "./StepMethods.js"
import type { StepRun } from "./StepRun.js"
import type { RunningTry, StartTry, Work } from "./StepWork.js"
import * as Tries from "./Tries.js"

const NAMED = 5

/** An `undo` is a closure, so the handler runs again until it has reached every step to undo, or can get no further. */
const reach = (run: StepRun): Effect.Effect<void> =>
  Effect.gen(function* () {
    const { state } = run
    for (let isMoving = true; isMoving; ) {
      state.changed.unsafeClose()
      const hasAll = (run.hasReturned && run.order.isEmpty) || run.undosMissing.size === 0
      // An `undo` may use the variable to which its own step's result is assigned.
      if (hasAll) return yield* state.link.caughtUp
      // One branch stands at a step that never ran. Another may still be on its way, outside any step.
      isMoving = yield* within(state.changed.await, state.isWaiting ? run.services.policy.grace : Infinity)
    }
  })

const failing = (error: unknown): RunningTry => ({
  exit: Effect.succeed(Exit.fail(error)),
  stop: () => Effect.void,
})

const undo = (run: StepRun, { name }: StepRecord): Effect.Effect<StepRecord> => {
  const { policy } = run.services
  const missing = `The handler ran again to undo the job, and did not reach step ${show(name)} with its "undo". Keep both in the handler while jobs may need them.`
  const plan = run.undos.get(name) ?? { ...policy, start: Effect.fail(new Error(missing)) }
  const start: StartTry = (attempt) =>
    Effect.matchEffect(plan.start, {
      onSuccess: (start) => start(attempt),
      onFailure: (error) => Effect.succeed(failing(error)),
    })
  const { attempts, backoff } = plan
  const work: Work = { attempts, backoff, timeout: plan.timeout ?? policy.timeout, start, undoable: false }
  return Tries.perform(run, run.journal.undoOf(name) ?? newRecord(run, "undo", name), work, { awaited: true })
}

const noteOf = (failed: ReadonlyArray<StepRecord>): string | null => {
  const notes = failed
    .slice(0, NAMED)
    .map(({ name, error }) => `The undo of step ${show(name)} failed: ${error?.message.slice(0, 500)}`)
  if (failed.length > NAMED) notes.push(`So did ${failed.length - NAMED} more.`)
  return notes.length === 0 ? null : notes.join(" ")
}

/**
 * Undoes the steps of a job that has failed or been cancelled, the latest first. `launch` calls the handler or, if the
 * claim says so, `finish`. The steps of `finish` are undone under one claim, and the handler's under the next.
 */
export const start = (run: StepRun, launch: () => void): void => {
  const { job, journal, services } = run
  let isLaunched = false
  const undoAll = Effect.gen(function* () {
    yield* run.loaded()
    const left = journal.toUndo()
    const steps = left.filter(({ finishing }) => finishing === left[0]?.finishing)
    if (steps[0] !== undefined) {
      job.claim = Object.assign(Object.create(Claim.prototype), job.claim, { finishing: steps[0].finishing })
      isLaunched = true
      for (const { name } of steps) run.undosMissing.add(name)
      launch()
      yield* reach(run)
      // From here on the timeout holds for each undo, so that one which hangs does not keep the others from running.
      if (job.stopped === undefined) services.timers.cancel(job.timer)
      for (const step of steps) yield* undo(run, step)
    }
    const { id, claim } = job.claim
    if (steps.length < left.length) run.park(0, false)
    else run.endWith({ kind: "undone", id, claim, note: noteOf(journal.failedUndos()) })
  })
  run.state.open++
  run.state.inBackground(
    Effect.onExit(undoAll, () =>
      Effect.sync(() => {
        if (!isLaunched) run.handlerEnded(Exit.void)
        run.leave()
      }),
    ),
  )
}
