import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Runtime from "effect/Runtime"
import type * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import * as Slots from "../slots/Slots.js"
import * as Timers from "../slots/Timers.js"
import { type Stepper, stepper } from "../values/Stepper.js"
import { Core, type Parts } from "./Core.js"
import type { Entry } from "./Entry.js"
import type { Settings } from "./PoolSettings.js"

export interface Options<R> extends Pick<Parts, "hasFinish" | "readItem" | "launch"> {
  readonly settings: Settings<R>
  readonly resource: Effect.Effect<unknown, unknown, R | Scope.Scope> | undefined
}

/** Waits until `core` has no unfinished task. */
export const idle = (core: Core): Effect.Effect<void> =>
  Effect.async((resume) => Effect.sync(core.whenIdle(() => resume(Effect.void))))

const scheduleSteps = <R>(schedule: Schedule.Schedule<unknown, unknown, R>) =>
  Effect.map(FiberSet.makeRuntime<R>(), (fork): Parts["stepSchedule"] => {
    const steppers = new WeakMap<Entry, Stepper<unknown, R>>()
    return (entry, error, answer) => {
      const step = (entry.more.failures > 1 && steppers.get(entry)) || stepper(schedule)
      steppers.set(entry, step)
      const logged = Effect.catchAllCause(step(error), (cause) =>
        Effect.as(Cause.isInterrupted(cause) ? Effect.void : Effect.logError("The backoff failed", cause), undefined),
      )
      fork(Effect.interruptible(Effect.map(logged, answer)))
    }
  })

/** A running core. Closing the scope drains it, cancels what is left, and releases the slots. */
export const make = <R>(options: Options<R>): Effect.Effect<Core, never, R | Scope.Scope> =>
  Effect.gen(function* () {
    const { settings, hasFinish, readItem, launch } = options
    const clock = yield* Effect.clock
    const runFork = Runtime.runFork(yield* Effect.runtime())
    const core = new Core({
      ...{ settings, hasFinish, readItem, launch },
      timers: yield* Timers.make,
      now: () => clock.unsafeCurrentTimeMillis(),
      warn: (message) => void runFork(Effect.logWarning(message)),
      stepSchedule: settings.schedule === undefined ? null : yield* scheduleSteps(settings.schedule),
    })
    core.slots = yield* Slots.make(core.slotOptions(options.resource))
    yield* Effect.addFinalizer(() =>
      Effect.suspend(() => {
        if (!core.intake.closed) core.close(settings.drain)
        return idle(core)
      }),
    )
    return core
  })
