import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as FiberSet from "effect/FiberSet"
import * as Runtime from "effect/Runtime"
import type * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { AsyncContext } from "../../slots/AsyncContext.js"
import * as Slots from "../../slots/Slots.js"
import * as Timers from "../../slots/Timers.js"
import { type Stepper, stepper } from "../../values/Stepper.js"
import type { Settings } from "../options/PoolSettings.js"
import type { Entry } from "../tasks/Entry.js"
import { type Parts, PoolController } from "./PoolController.js"
import * as TaskCalls from "./TaskCalls.js"

export interface Options<R> {
  readonly api: TaskCalls.TaskApi
  readonly handler: unknown
  readonly finish: unknown
  readonly settings: Settings<R>
  readonly resource: Effect.Effect<unknown, unknown, R | Scope.Scope> | undefined
}

/** Waits until `controller` has no unfinished task. */
export const idle = (controller: PoolController): Effect.Effect<void> =>
  Effect.async((resume) => Effect.sync(controller.whenIdle(() => resume(Effect.void))))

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

/** A running pool. Closing the scope drains it, cancels what is left, and releases the slots. */
export const make = <R>(options: Options<R>): Effect.Effect<PoolController, never, R | Scope.Scope> =>
  Effect.gen(function* () {
    const { settings, api } = options
    const [handler, finish] = [options.handler as TaskCalls.Handler, options.finish as TaskCalls.Handler | undefined]
    const clock = yield* Effect.clock
    const runFork = Runtime.runFork(yield* Effect.runtime())
    const controller = new PoolController({
      settings,
      hasFinish: finish !== undefined,
      readItem: api.readItem,
      launch: TaskCalls.make(api, handler, finish),
      capture: yield* AsyncContext,
      timers: yield* Timers.make,
      now: () => clock.unsafeCurrentTimeMillis(),
      warn: (message) => void runFork(Effect.logWarning(message)),
      stepSchedule: settings.schedule === undefined ? null : yield* scheduleSteps(settings.schedule),
    })
    controller.slots = yield* Slots.make(controller.slotOptions(options.resource))
    yield* Effect.addFinalizer(() =>
      Effect.suspend(() => {
        if (!controller.admission.closed) controller.close(settings.drain)
        return idle(controller)
      }),
    )
    return controller
  })
