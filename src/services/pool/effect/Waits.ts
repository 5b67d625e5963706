import * as Effect from "effect/Effect"
import * as FiberRef from "effect/FiberRef"
import { CurrentAttempt } from "../../slots/Attempt.js"
import type { PoolController } from "../control/PoolController.js"
import type { Entry, Run, TaskExit } from "../tasks/Entry.js"

/** Gives `use` the run of this pool whose handler is calling, if there is one. */
export const withOwner = <A, E, R>(
  controller: PoolController,
  use: (owner: Run | undefined) => Effect.Effect<A, E, R>,
): Effect.Effect<A, E, R> =>
  Effect.withFiberRuntime((fiber) => {
    const attempt = fiber.getFiberRef(FiberRef.currentContext).unsafeMap.get(CurrentAttempt.key)
    return use(controller.owns(attempt) ? attempt : undefined)
  })

export const reclaim = (controller: PoolController, owner: Run): Effect.Effect<void> =>
  Effect.async((resume) => controller.reclaim(owner, () => resume(Effect.void)))

/** Runs `wait` with the owner's slot and key lent out. */
export const lending = <A, E>(
  controller: PoolController,
  owner: Run | undefined,
  wait: Effect.Effect<A, E>,
): Effect.Effect<A, E> =>
  owner === undefined
    ? wait
    : Effect.acquireUseRelease(
        Effect.sync(() => controller.lend(owner)),
        () => wait,
        () => reclaim(controller, owner),
      )

export const result = (entry: Entry): Effect.Effect<unknown, unknown> =>
  Effect.async((resume) => {
    entry.watch(resume)
    return Effect.sync(() => entry.unwatch(resume))
  })

export const end = (entry: Entry): Effect.Effect<void> => Effect.asVoid(Effect.exit(result(entry)))

export const start = (controller: PoolController, entry: Entry): Effect.Effect<void, unknown> =>
  Effect.async((resume) => {
    const onStart = (): void => {
      entry.unwatch(onEnd)
      resume(Effect.void)
    }
    const onEnd = (outcome: Effect.Effect<unknown, unknown>): void => resume(Effect.asVoid(outcome))
    if (!entry.started) entry.watch(onEnd)
    controller.watchStart(entry, onStart)
    return Effect.sync(() => {
      entry.unwatch(onEnd)
      entry.details?.onStart?.delete(onStart)
    })
  })

/** Adds a task and waits for it, in one step, so that no interruption falls between the two. */
export const added = (controller: PoolController, add: () => Entry): Effect.Effect<unknown, unknown> =>
  Effect.async((resume) => {
    const snapshot = controller.capture()
    let entry: Entry
    try {
      entry = add()
    } catch (refusal) {
      return resume(Effect.fail(refusal))
    }
    // The caller goes on in its own async context, not in that of whoever ended the task.
    const waiter = (outcome: TaskExit): void => snapshot.run(() => resume(outcome))
    entry.watch(waiter)
    return Effect.suspend(() => {
      entry.unwatch(waiter)
      return controller.giveUp(entry) ? end(entry) : Effect.void
    })
  })
