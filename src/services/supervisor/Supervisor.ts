import * as Cause from "effect/Cause"
import * as Data from "effect/Data"
import * as Deferred from "effect/Deferred"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import * as Runtime from "effect/Runtime"
import * as Schedule from "effect/Schedule"
import type * as Scope from "effect/Scope"
import { InvalidOption, invalidOption } from "../Errors.js"
import type { DurationInput } from "../values/Durations.js"
import * as Durations from "../values/Durations.js"
import { asEffect, checked, onlyKnown } from "../values/Options.js"
import { stepper } from "../values/Stepper.js"
import { messageOf, show } from "../values/Text.js"
import { monotonic, sleep, within } from "../values/Time.js"

/** A long-lived part of a program. Only `name` is required. */
export interface Service<A = void, E = never, R1 = never, R2 = never, R3 = never, R4 = never> {
  /** Unique among the supervisor's live services. It annotates the service's logs. */
  readonly name: string
  /** The service is ready when this has succeeded. What it acquires is released after `shutdown`. */
  readonly setup?: Effect.Effect<A, E, R1> | undefined
  /** Interrupted to stop the service. If it succeeds, the service shuts down and the others go on. */
  readonly run?: ((value: A) => Effect.Effect<unknown, unknown, R2>) | undefined
  /** Runs once for each successful set-up, after `run` has ended in any way. A failure here is logged. */
  readonly shutdown?: ((value: A) => Effect.Effect<unknown, unknown, R3>) | undefined
  /** After a failure or a defect, when to set up again. Without it, or once it is done, all services stop. */
  readonly restart?: Schedule.Schedule<unknown, unknown, R4> | undefined
  /** The time it has to stop in. Default: the supervisor's. */
  readonly grace?: DurationInput | undefined
}

export interface Options {
  /** The time each service has to stop in. Default 5 s. */
  readonly grace?: DurationInput | undefined
}

export interface ServiceStatus {
  readonly name: string
  readonly state: "starting" | "running" | "restarting" | "stopping"
  readonly restarts: number
}

/** A service failed and was not restarted, so all were stopped. `cause` is what it raised. */
export class ServiceFailed extends Data.TaggedError("ServiceFailed")<{
  readonly service: string
  readonly message: string
  readonly cause: unknown
}> {}

/** The supervisor, or the service, was stopped before the service was ready. */
export class ServiceStopped extends Data.TaggedError("ServiceStopped")<{ readonly service: string }> {
  override get message(): string {
    return `Service ${show(this.service)} was stopped before it was ready. Add services before stopping the supervisor.`
  }
}

export interface Supervisor {
  /**
   * Starts a service, waits until it is ready and answers with what its first set-up made. If that set-up fails, so
   * does this, and the other services go on.
   */
  readonly add: <A = void, E = never, R1 = never, R2 = never, R3 = never, R4 = never>(
    service: Service<A, E, R1, R2, R3, R4>,
  ) => Effect.Effect<A, E | InvalidOption | ServiceStopped, Exclude<R1 | R2 | R3 | R4, Scope.Scope>>
  /** Stops one service and waits for it. Answers whether there was one of that name. */
  readonly remove: (name: string) => Effect.Effect<boolean>
  /** Stops the services, the last to become ready first, and waits for them. Safe twice. Closing the scope does it. */
  readonly stop: Effect.Effect<void>
  /** Waits until all have been stopped, and fails if a failure was the reason. If nobody waits, it is logged. */
  readonly join: Effect.Effect<void, ServiceFailed>
  readonly status: Effect.Effect<ReadonlyArray<ServiceStatus>>
}

interface Entry {
  readonly name: string
  readonly grace: number
  /** Monotonic, so that a step of the wall clock neither cuts the grace nor stretches it. */
  readonly now: () => number
  state: ServiceStatus["state"]
  restarts: number
  /** Set when it is asked to stop. */
  deadline: number | undefined
  fiber: Fiber.RuntimeFiber<void, unknown> | undefined
}

/** Extra time after the grace for an interrupted shutdown to clean up. Then the next service is stopped anyway. */
const UNWIND_TIME = 1000

const graceOf = (given: DurationInput): number => Durations.toMillis("grace", given, { endless: true })

const check = <A>(service: Service<A, unknown, unknown, unknown, unknown, unknown>): void => {
  onlyKnown(service, ["name", "setup", "run", "shutdown", "restart", "grace"])
  const { name, setup, restart } = service
  if (typeof name !== "string" || name === "") throw invalidOption("name", "a name", name)
  if (setup !== undefined && !Effect.isEffect(setup)) throw invalidOption("setup", "an Effect", setup)
  if (restart !== undefined && !Schedule.isSchedule(restart)) throw invalidOption("restart", "a Schedule", restart)
  for (const step of ["run", "shutdown"] as const) {
    if (service[step] === undefined || typeof service[step] === "function") continue
    throw invalidOption(step, "a function that returns an Effect", service[step])
  }
}

const shutDown = <R>(entry: Entry, shutdown: Effect.Effect<unknown, unknown, R>): Effect.Effect<void, never, R> =>
  Effect.gen(function* () {
    const left = entry.deadline === undefined ? entry.grace : entry.deadline - entry.now()
    if (yield* within(shutdown, Math.max(left, 1))) return
    yield* Effect.logWarning(`Shutdown was interrupted after its grace of ${Durations.format(entry.grace)}`)
  }).pipe(Effect.catchAllCause((cause) => Effect.logError("Shutdown failed", cause)))

/** No caller sees the exit of a service that was asked to stop, so a failure while stopping is logged. */
const logIfStopping =
  (entry: Entry) =>
  (exit: Exit.Exit<unknown, unknown>): Effect.Effect<void> =>
    entry.state === "stopping" && Exit.isFailure(exit) && !Cause.isInterruptedOnly(exit.cause)
      ? Effect.logError("The service failed while stopping", exit.cause)
      : Effect.void

/** Sets up, runs and shuts down, again after each failure for as long as `restart` allows. */
const supervise = <A, E, R>(
  entry: Entry,
  service: Service<A, E, R, R, R, R>,
  onReady: (value: A) => Effect.Effect<void>,
) =>
  Effect.gen(function* () {
    const { setup, run, shutdown, restart } = service
    const runOnce = Effect.gen(function* () {
      const value = yield* Effect.uninterruptibleMask((restore) =>
        Effect.tap(restore(setup ?? Effect.succeed(undefined as A)), (value) =>
          Effect.addFinalizer(() =>
            shutdown === undefined
              ? Effect.void
              : shutDown(entry, Effect.scoped(Effect.suspend(() => asEffect('"shutdown"', shutdown(value))))),
          ),
        ),
      )
      // In a fiber of its own, so that whatever it forked has ended before `shutdown` begins.
      const running = yield* Effect.suspend(() =>
        run === undefined ? Effect.never : asEffect('"run"', run(value)),
      ).pipe(Effect.scoped, Effect.onExit(logIfStopping(entry)), Effect.forkScoped)
      yield* onReady(value)
      yield* Fiber.join(running)
    })
    const nextDelay = stepper<unknown, R>(restart ?? Schedule.stop)
    for (;;) {
      const exit = yield* runOnce.pipe(
        Effect.scoped,
        Effect.onExit(logIfStopping(entry)),
        Effect.fork,
        Effect.flatMap(Fiber.await),
      )
      if (Exit.isSuccess(exit)) return
      const delay = entry.state === "starting" ? undefined : yield* nextDelay(Cause.squash(exit.cause))
      if (delay === undefined) return yield* Effect.failCause(exit.cause)
      entry.state = "restarting"
      yield* Effect.logWarning(`The service failed; restarting in ${Durations.format(delay)}`, exit.cause)
      yield* sleep(delay)
      entry.restarts++
    }
  }).pipe(Effect.scoped, Effect.annotateLogs("service", entry.name))

const stopService = (entry: Entry): Effect.Effect<void> =>
  Effect.gen(function* () {
    const now = entry.now()
    if (entry.fiber === undefined) return
    entry.deadline ??= now + entry.grace
    entry.state = "stopping"
    entry.fiber.unsafeInterruptAsFork(FiberId.none)
    if (yield* within(Fiber.await(entry.fiber), Math.max(entry.deadline - now, 0) + UNWIND_TIME)) return
    yield* Effect.logError(
      `Service ${show(entry.name)} is stuck: it did not stop within ${Durations.format(entry.grace)}. Going on without it.`,
    )
  })

/** A supervisor with no services yet. Closing the scope stops those it has by then. */
export const make = (options: Options = {}): Effect.Effect<Supervisor, InvalidOption, Scope.Scope> =>
  Effect.gen(function* () {
    const grace = yield* checked(() => {
      onlyKnown(options, ["grace"])
      return graceOf(options.grace ?? 5000)
    })
    const now = yield* monotonic
    /** In the order in which they became ready. */
    const entries = new Map<string, Entry>()
    const stopRequested = yield* Effect.makeLatch()
    let stopping = false
    let joiners = 0
    let failure: ServiceFailed | undefined

    const askToStop = (): void => {
      stopping = true
      stopRequested.unsafeOpen()
    }
    // One fiber does the stopping, so it happens once and goes on when whoever asked for it is interrupted.
    const stopper = yield* Effect.gen(function* () {
      yield* stopRequested.await
      const all = [...entries.values()].reverse()
      const starting = all.filter((entry) => entry.state === "starting")
      yield* Effect.forEach(new Set([...starting, ...all]), stopService, { discard: true })
    }).pipe(Effect.forkScoped, Effect.uninterruptible)
    const stop = Effect.zipRight(Effect.sync(askToStop), Effect.asVoid(Fiber.await(stopper)))
    yield* Effect.addFinalizer(() => stop)

    const entryFor = <A, E, R>(service: Service<A, E, R, R, R, R>): Entry => {
      check(service)
      const { name } = service
      if (entries.has(name)) {
        throw new InvalidOption({ option: "name", message: `There is already a service ${show(name)}. Rename one.` })
      }
      const ownGrace = graceOf(service.grace ?? grace)
      return { name, grace: ownGrace, now, state: "starting", restarts: 0, deadline: undefined, fiber: undefined }
    }

    const add = <A, E, R>(service: Service<A, E, R, R, R, R>) =>
      Effect.uninterruptibleMask((restore) =>
        Effect.gen(function* () {
          const runtime = yield* Effect.runtime<Exclude<R, Scope.Scope>>()
          const ready = yield* Deferred.make<A, E | ServiceStopped>()
          const onReady = (entry: Entry, value: A): Effect.Effect<void> =>
            Effect.suspend(() => {
              if (entry.state === "starting" && entries.delete(entry.name)) entries.set(entry.name, entry)
              if (entry.state !== "stopping") entry.state = "running"
              return Effect.asVoid(Deferred.succeed(ready, value))
            })
          const onEnd = (entry: Entry, exit: Exit.Exit<void, unknown>): void => {
            entries.delete(entry.name)
            if (entry.state === "stopping") {
              Deferred.unsafeDone(ready, Exit.fail(new ServiceStopped({ service: entry.name })))
            } else if (Exit.isFailure(exit) && entry.state === "starting") {
              Deferred.unsafeDone(ready, Exit.failCause(exit.cause as Cause.Cause<E>))
            } else if (Exit.isFailure(exit)) {
              const cause = Cause.squash(exit.cause)
              const message = `Service ${show(entry.name)} failed: ${messageOf(cause)}`
              if (joiners === 0 || failure !== undefined) Runtime.runFork(runtime)(Effect.logError(message, exit.cause))
              failure ??= new ServiceFailed({ service: entry.name, message, cause })
              askToStop()
            }
          }
          const entry = yield* checked(() => {
            const entry = entryFor(service)
            if (stopping) return entry
            entries.set(entry.name, entry)
            // Not forked into the scope, whose closing would wait for ever for a stuck service. `stopService` ends it.
            const lifecycle = Effect.interruptible(supervise(entry, service, (value) => onReady(entry, value)))
            entry.fiber = Runtime.runFork(runtime)(lifecycle, { immediate: false })
            entry.fiber.addObserver((exit) => onEnd(entry, exit))
            return entry
          })
          if (entry.fiber === undefined) return yield* new ServiceStopped({ service: entry.name })
          return yield* Effect.onInterrupt(restore(Deferred.await(ready)), () =>
            entry.state === "starting" ? stopService(entry) : Effect.void,
          )
        }),
      )

    return {
      add: add as Supervisor["add"],
      remove: (name) =>
        Effect.suspend(() => {
          const entry = entries.get(name)
          return entry === undefined ? Effect.succeed(false) : Effect.as(stopService(entry), true)
        }),
      stop,
      join: Effect.acquireUseRelease(
        Effect.sync(() => joiners++),
        () => Effect.flatMap(Fiber.await(stopper), () => (failure === undefined ? Effect.void : Effect.fail(failure))),
        () => Effect.sync(() => joiners--),
      ),
      status: Effect.sync(() => [...entries.values()].map(({ name, state, restarts }) => ({ name, state, restarts }))),
    }
  })
