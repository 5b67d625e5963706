import * as Context from "effect/Context"
import type { Scheduler } from "effect/Scheduler"

/** The values that every `AsyncLocalStorage` had at one moment. */
export interface Snapshot {
  /** Calls `task` with those values. Whatever it enters is seen only by the work that it starts. */
  run<A>(task: () => A): A
}

export type Capture = () => Snapshot

export const noSnapshot: Snapshot = { run: (task) => task() }

/** Keeps one job's `AsyncLocalStorage` values from the next. `layers/context` provides Node's; the default does nothing. */
export class AsyncContext extends Context.Reference<AsyncContext>()("jobscope/AsyncContext", {
  defaultValue: (): Capture => () => noSnapshot,
}) {}

/** A fiber goes on in the context of whoever woke it, which may be another job. On this scheduler, `snapshot` decides. */
export const schedulerIn = (snapshot: Snapshot, inner: Scheduler): Scheduler => ({
  shouldYield: (fiber) => inner.shouldYield(fiber),
  scheduleTask: (task, priority, fiber) => inner.scheduleTask(() => snapshot.run(task), priority, fiber),
})

/** Begins as `first`, and keeps what each task enters for the next, as the steps of one async function do. */
export const following = (first: Snapshot, capture: Capture): Snapshot => {
  let current = first
  return {
    run: (task) =>
      current.run(() => {
        const answer = task()
        current = capture()
        return answer
      }),
  }
}
