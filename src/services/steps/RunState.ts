import * as Effect from "effect/Effect"
import type * as Fiber from "effect/Fiber"
import * as FiberId from "effect/FiberId"
import type { StepNesting } from "../attempts/JobContext.js"
import type { Refusal } from "../catalog/Admission.js"
import type { AnyJobType } from "../catalog/JobType.js"
import type { StoreError, UnknownType } from "../Errors.js"
import type { AttemptObserverService } from "../exchange/AttemptObserver.js"
import type { ClaimedJob } from "../exchange/ClaimedJob.js"
import type { ExchangeService } from "../exchange/Exchange.js"
import type { JobOptions, Resolved } from "../Policy.js"
import type { Capture } from "../slots/AsyncContext.js"
import type { Timers } from "../slots/Timers.js"
import type { JobReaderService, StepStoreService } from "../store/Store.js"
import type { Limits } from "../values/Limits.js"
import { nextTurn } from "../values/Time.js"

/** What the steps of a worker's jobs need. */
export interface StepServices {
  readonly exchange: ExchangeService
  readonly store: StepStoreService
  readonly reader: JobReaderService
  readonly observer: AttemptObserverService
  readonly timers: Timers
  readonly limits: Limits
  readonly policy: Resolved
  readonly inProcess: boolean
  readonly capture: Capture
  readonly nesting: StepNesting
  readonly spawnCalled: (
    job: ClaimedJob,
    step: string,
    type: AnyJobType | string,
    payload: unknown,
    options: JobOptions,
  ) => Effect.Effect<string, Refusal | UnknownType | StoreError>
  readonly wallClock: () => number
  readonly fork: <A, E>(effect: Effect.Effect<A, E>) => Fiber.RuntimeFiber<A, E>
}

/** What differs between a handler that is a fiber, a promise, or a function in another thread. */
export interface HandlerLink {
  /** Waits until the handler has done all that it can with the answers that it has been given. */
  readonly caughtUp: Effect.Effect<void>
  /** The handler has returned (`ok`) or failed, or its job must stop. Ends the steps that nobody needs any more. */
  readonly dropSteps: (ok: boolean) => void
  /** No step is open any more. Answers whether the attempt may end without waiting for the handler. */
  readonly release: () => boolean
}

/** After this, every promise and fiber that could go on has done so. */
export const oneTurn: Effect.Effect<void> = Effect.zipRight(nextTurn, Effect.yieldNow())

/** Counts what is going on in one run of a handler, to tell when the job only waits and when the run is over. */
export class RunState {
  link: HandlerLink = { caughtUp: oneTurn, dropSteps: () => this.interruptBlocked(), release: () => false }
  /** Steps that have begun and not yet answered. */
  open = 0
  /** Opened, and counted, whenever the job may have come to rest or left it. */
  readonly changed: Effect.Latch = Effect.unsafeMakeLatch()
  changes = 0
  /** Whether two steps have ever been open together. Until then, their order needs no care. */
  concurrent = false
  private waiting = 0
  private readonly blocked = new Set<(interruption: Effect.Effect<never>) => void>()
  private readonly fibers = new Set<Fiber.RuntimeFiber<unknown, unknown>>()

  constructor(
    readonly job: ClaimedJob,
    readonly services: StepServices,
  ) {}

  /** Every open step waits for a time, an event or a child, and no spawn is under way. */
  get isAtRest(): boolean {
    return this.open === this.waiting && this.job.spawning === 0
  }

  get isWaiting(): boolean {
    return this.waiting > 0
  }

  noteChange(): void {
    this.changes++
    this.changed.unsafeOpen()
  }

  /** As `Effect.async`, but also interrupted when the job stops, even inside a finalizer. */
  block<A>(register: (resume: (value: A) => void) => (() => void) | undefined): Effect.Effect<A> {
    return Effect.async<A>((resume) => {
      if (this.job.stopped !== undefined) return resume(Effect.interrupt)
      const end = (effect: Effect.Effect<A>): void => {
        if (this.blocked.delete(end)) resume(effect)
      }
      this.blocked.add(end)
      const unregister = register((value) => end(Effect.succeed(value)))
      return Effect.sync(() => {
        this.blocked.delete(end)
        unregister?.()
      })
    })
  }

  /** Runs a wait during which the job may be parked. */
  atRest<A>(wait: Effect.Effect<A>): Effect.Effect<A> {
    const count = (change: number): Effect.Effect<void> =>
      Effect.sync(() => {
        this.waiting += change
        this.noteChange()
      })
    return Effect.acquireUseRelease(
      count(1),
      () => wait,
      () => count(-1),
    )
  }

  interruptBlocked(): void {
    for (const end of [...this.blocked]) end(Effect.interrupt)
  }

  /** Runs `duty` until the run is over. */
  inBackground(duty: Effect.Effect<void>): void {
    const fiber = this.services.fork(duty)
    this.fibers.add(fiber)
    fiber.addObserver(() => this.fibers.delete(fiber))
  }

  stopBackground(): void {
    for (const fiber of this.fibers) fiber.unsafeInterruptAsFork(FiberId.none)
  }
}
