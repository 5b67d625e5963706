import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberRef from "effect/FiberRef"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { type InvalidOption, invalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import { checked, onlyKnown } from "../values/Options.js"
import { type Stepper, stepper } from "../values/Stepper.js"
import { monotonic, within } from "../values/Time.js"

export interface Options<A = unknown, R = never> {
  /**
   * An interval, counted from the start and not from the last tick; ticks that a slow handler missed are skipped. Or a
   * `Schedule` over the handler's results, whose end stops the poller.
   */
  readonly every: DurationInput | Schedule.Schedule<unknown, A, R>
  /** Tick at once (default), or only after the first wait. A schedule's first step is then given `undefined`. */
  readonly immediate?: boolean | undefined
  /** How long stopping lets a tick go on before it interrupts it. Default 5 s. */
  readonly grace?: DurationInput | undefined
}

export interface Poller<E = never> {
  /** Asks for one extra tick, as soon as none is running. The regular ticks keep their times. */
  readonly wake: Effect.Effect<void>
  /** Stops it and waits for a tick in progress. Safe twice, and from the handler. Closing the scope does it too. */
  readonly stop: Effect.Effect<void>
  /** Waits until it has stopped, and fails if the handler did. A failure that nobody is waiting for is logged. */
  readonly join: Effect.Effect<void, E>
}

/** @internal */
export interface Adjustable<E> extends Poller<E> {
  /** Ends the current wait and asks the schedule for a new one. Call it when the schedule's delays have changed. */
  readonly unsafeRestartWait: () => void
}

/** Waits for the next multiple of `interval` since the start, which skips the ticks that were missed. */
const atFixedRate = (interval: number, now: () => number): Stepper<unknown, never> => {
  const origin = now()
  let tick = 0
  return () =>
    Effect.sync(() => {
      const elapsed = now() - origin
      tick = Math.max(tick + 1, Math.ceil(elapsed / interval))
      return tick * interval - elapsed
    })
}

/** @internal `make`, for the engine's own background duties. */
export const start = <A, E, R, R2 = never>(
  handler: Effect.Effect<A, E, R>,
  options: Options<NoInfer<A>, R2>,
): Effect.Effect<Adjustable<E>, InvalidOption, R | R2 | Scope.Scope> =>
  Effect.gen(function* () {
    const now = yield* monotonic
    const { nextDelay, grace, immediate } = yield* checked(() => {
      if (!Effect.isEffect(handler)) throw invalidOption("handler", "an Effect", handler)
      onlyKnown(options, ["every", "immediate", "grace"])
      const { every, immediate = true } = options
      if (typeof immediate !== "boolean") throw invalidOption("immediate", "true or false", immediate)
      const nextDelay: Stepper<A, R2> = Schedule.isSchedule(every)
        ? stepper(every as Schedule.Schedule<unknown, A, R2>)
        : atFixedRate(Durations.toMillis("every", every, { positive: true }), now)
      return { nextDelay, immediate, grace: Durations.toMillis("grace", options.grace ?? 5000, { endless: true }) }
    })
    const woken = yield* Effect.makeLatch()
    let stopping = false
    let restarting = false
    let extraTick = false
    let joiners = 0
    /** Set in the handler's fiber and those it forks, which must not wait for the tick that they are part of. */
    const inTick = FiberRef.unsafeMake(false)

    const tick = Effect.suspend(() => {
      extraTick = false
      return Effect.locally(Effect.scoped(handler), inTick, true)
    })
    const fiber = yield* Effect.gen(function* () {
      let last = (immediate && !stopping ? yield* tick : undefined) as A
      while (!stopping) {
        restarting = false
        const delay = yield* nextDelay(last)
        if (delay === undefined) return
        const due = now() + delay
        let early = true
        while (early && !stopping && !restarting) {
          yield* within(woken.await, Math.max(0, Math.ceil(due - now())))
          woken.unsafeClose()
          // Node's timers can fire a millisecond early, and a schedule would then offer the same time again.
          early = now() < due
          if (!stopping && (extraTick || !early)) last = yield* tick
        }
      }
    }).pipe(
      Effect.tapErrorCause((cause) => (joiners > 0 ? Effect.void : Effect.logError("A poller failed", cause))),
      Effect.interruptible,
      Effect.forkScoped,
    )

    const stop = Effect.gen(function* () {
      stopping = true
      woken.unsafeOpen()
      if ((yield* FiberRef.get(inTick)) || fiber.unsafePoll() !== null) return
      if (!(yield* within(Fiber.await(fiber), grace))) yield* Fiber.interrupt(fiber)
    })
    yield* Effect.addFinalizer(() => stop)
    return {
      wake: Effect.sync(() => {
        extraTick = true
        woken.unsafeOpen()
      }),
      unsafeRestartWait: () => {
        restarting = true
        woken.unsafeOpen()
      },
      stop,
      join: Effect.acquireUseRelease(
        Effect.sync(() => joiners++),
        () => Fiber.await(fiber),
        () => Effect.sync(() => joiners--),
      ).pipe(
        Effect.flatMap((exit) => (Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause) ? exit : Exit.void)),
      ),
    }
  })

/** Runs `handler` on every tick, in a `Scope` of its own and never twice at once, until it is stopped or fails. */
export const make: <A, E, R, R2 = never>(
  handler: Effect.Effect<A, E, R>,
  options: Options<NoInfer<A>, R2>,
) => Effect.Effect<Poller<E>, InvalidOption, R | R2 | Scope.Scope> = start
