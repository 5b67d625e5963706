import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import * as FiberId from "effect/FiberId"
import * as FiberSet from "effect/FiberSet"
import type * as Scope from "effect/Scope"
import type { SlotRange } from "../Policy.js"
import type { Attempt, StopReason } from "./Attempt.js"
import type { Done } from "./Launch.js"
import type { Timer, Timers } from "./Timers.js"

/** What a pool or a worker gives its slots. None of the callbacks may throw. */
export interface Options<A extends Attempt, Resource, R> {
  readonly concurrency: SlotRange
  readonly timeout: number | null
  readonly grace: number
  readonly timers: Timers
  /** Opened once for each slot and released when the slot goes. If it fails, so does the attempt that needed it. */
  readonly resource?: Effect.Effect<Resource, unknown, R | Scope.Scope> | undefined
  /** Hands over the next attempt that may start now. Each one is settled exactly once. */
  readonly next: () => A | undefined
  /** Not called for an attempt that was stopped before its slot was ready. */
  readonly launch: (attempt: A, resource: Resource, done: Done) => void
  /** The handler has really stopped. When `attempt.stopped` is set, that counts for more than `exit`. No `wake` is due. */
  readonly settle: (attempt: A, exit: Exit.Exit<unknown, unknown>) => void
  /** The handler is still running past its grace. It keeps its slot, and is settled if it ever stops. */
  readonly onStuck: (attempt: A) => void
}

export interface Slots<A extends Attempt> {
  /** Call when `next` may have something new. */
  readonly wake: () => void
  /** Slots that hold an attempt. */
  readonly busy: () => number
  /** Slots that exist, busy or idle. */
  readonly size: () => number
  readonly max: () => number
  /** Surplus slots leave once their attempt has ended. */
  readonly resize: (concurrency: SlotRange) => void
  /** Asks a handed-over attempt to stop. The first reason stands; a later call can only shorten the grace. */
  readonly stop: (attempt: A, reason: StopReason, grace?: number) => void
  readonly stopAll: (reason: StopReason, grace?: number) => void
  /** Waits until every attempt has settled or is stuck. */
  readonly quiet: Effect.Effect<void>
}

interface Controls {
  readonly proceed: () => void
  readonly leave: () => void
}

interface Slot<A> {
  attempt: A | undefined
  /** Set once its resource is open. */
  controls: Controls | undefined
  idleTimer: Timer | undefined
  leaving: boolean
}

/** Attempts run back to back before the slot yields. */
const BURST = 512
/** Allowed for a kill to take effect. */
const KILL_TIME = 2000
const neverRan = Exit.interrupt(FiberId.none)

/**
 * Long-lived fibers that run attempts, made as the load needs them. Closing the scope stops what is running, waits
 * until each attempt has settled or is stuck, then releases the slots' resources.
 */
export const make = <A extends Attempt, Resource = undefined, R = never>(
  options: Options<A, Resource, R>,
): Effect.Effect<Slots<A>, never, Exclude<R, Scope.Scope> | Scope.Scope> =>
  Effect.gen(function* () {
    const { timers, timeout } = options
    const fork = yield* FiberSet.makeRuntime<Exclude<R, Scope.Scope>>()
    const quiet = yield* Effect.makeLatch(true)
    /** Runs a task after the current step, as a fiber that yields would go on. */
    const soon = yield* Effect.withFiberRuntime<(task: () => void) => void>((fiber) => {
      const scheduler = fiber.currentScheduler
      return Effect.succeed((task) => scheduler.scheduleTask(task, 0, fiber))
    })
    const slots = new Set<Slot<A>>()
    /** Most recently used last, and taken from the end, so that surplus slots grow idle. */
    const parked: Array<Slot<A>> = []
    let range = options.concurrency
    let busy = 0
    let stuck = 0
    let leaving = 0
    let closed = false

    const stop = (attempt: A, reason: StopReason, grace = options.grace): void => {
      const [first, shorter] = [attempt.stopped === undefined, grace < attempt.grace]
      if (shorter) attempt.grace = grace
      const patience = attempt.grace + (attempt.killable ? KILL_TIME : 0)
      if (first || (shorter && timers.now() + patience < (attempt.timer as Timer).at)) {
        timers.cancel(attempt.timer)
        attempt.timer = timers.after(patience, () => {
          attempt.stuck = true
          options.onStuck(attempt)
          if (++stuck === busy) quiet.unsafeOpen()
        })
      }
      if (first) attempt.abort(reason)
      if (shorter) attempt.hurry()
    }

    const take = (): A | undefined => {
      const attempt = closed || busy >= range.max ? undefined : options.next()
      if (attempt === undefined) return undefined
      if (busy++ === stuck) quiet.unsafeClose()
      attempt.grace = options.grace
      if (timeout !== null) attempt.timer = timers.after(timeout, () => stop(attempt, "timeout"))
      return attempt
    }

    const settle = (slot: Slot<A>, exit: Exit.Exit<unknown, unknown>): void => {
      const attempt = slot.attempt as A
      slot.attempt = undefined
      attempt.interrupt = undefined
      timers.cancel(attempt.timer)
      busy--
      if (attempt.stuck) stuck--
      options.settle(attempt, exit)
      if (busy === stuck) quiet.unsafeOpen()
    }

    const isSurplus = (): boolean => slots.size - leaving > range.max

    /** The attempt that has just ended may have let more than one start. */
    const refill = (slot: Slot<A>): void => {
      const surplus = isSurplus()
      if (!surplus) slot.attempt = take()
      if (surplus || slot.attempt !== undefined) wake()
    }

    const retire = (slot: Slot<A>): void => {
      timers.cancel(slot.idleTimer)
      slot.leaving = true
      leaving++
      slot.controls?.leave()
    }

    const watchIdle = (slot: Slot<A>): void => {
      timers.cancel(slot.idleTimer)
      if (range.idle === Infinity || slots.size - leaving <= range.min) return
      slot.idleTimer = timers.after(range.idle, () => {
        if (slots.size - leaving <= range.min) return
        parked.splice(parked.indexOf(slot), 1)
        retire(slot)
      })
    }

    const park = (slot: Slot<A>): void => {
      if (isSurplus()) retire(slot)
      else {
        parked.push(slot)
        watchIdle(slot)
      }
    }

    // One trip through the fiber runtime costs more than a trivial handler does. So the slot's fiber holds the resource
    // and waits here until it is to leave, while callbacks go from one attempt to the next.
    const serve = (slot: Slot<A>, resource: Resource): Effect.Effect<void> =>
      Effect.async((resume) => {
        let left = 0
        let launching = false
        const done: Done = (exit) => {
          settle(slot, exit)
          if (!launching) advance()
        }
        const advance = (): void => {
          while (left-- > 0) {
            if (slot.attempt === undefined) refill(slot)
            const attempt = slot.attempt
            if (attempt === undefined) {
              park(slot)
              return
            }
            launching = true
            if (attempt.stopped === undefined) options.launch(attempt, resource, done)
            else done(neverRan)
            launching = false
            if (slot.attempt === attempt) return
          }
          soon(proceed)
        }
        const proceed = (): void => {
          left = BURST
          advance()
        }
        slot.controls = { proceed, leave: () => resume(Effect.void) }
        proceed()
      })

    const live = (slot: Slot<A>): Effect.Effect<void, unknown, R | Scope.Scope> =>
      Effect.gen(function* () {
        // Whoever woke the slots gets on with its own step first: no handler runs inside `wake`.
        yield* Effect.yieldNow()
        const resource = (options.resource === undefined ? undefined : yield* options.resource) as Resource
        if (slot.attempt !== undefined) slot.attempt.interrupt = undefined
        yield* serve(slot, resource)
      })

    const open = (attempt: A | undefined): void => {
      const slot: Slot<A> = { attempt, controls: undefined, idleTimer: undefined, leaving: false }
      slots.add(slot)
      const fiber = fork(Effect.interruptible(Effect.scoped(live(slot))))
      // Until the resource is open, stopping the attempt means giving up on the slot.
      if (attempt !== undefined) attempt.interrupt = () => fiber.unsafeInterruptAsFork(FiberId.none)
      fiber.addObserver((exit) => {
        slots.delete(slot)
        if (slot.leaving) leaving--
        timers.cancel(slot.idleTimer)
        if (slot.attempt !== undefined && !closed) settle(slot, exit)
        else if (Exit.isFailure(exit) && !closed) fork(Effect.logWarning("A slot's resource failed", exit.cause))
        wake()
      })
    }

    const wake = (): void => {
      while (parked.length > 0 || slots.size < range.max) {
        const attempt = take()
        if (attempt === undefined) return
        const slot = parked.pop()
        if (slot === undefined) open(attempt)
        else {
          slot.attempt = attempt
          timers.cancel(slot.idleTimer)
          soon((slot.controls as Controls).proceed)
        }
      }
    }

    const resize = (concurrency: SlotRange): void => {
      range = concurrency
      while (parked.length > 0 && isSurplus()) retire(parked.shift() as Slot<A>)
      parked.forEach(watchIdle)
      wake()
      while (!closed && slots.size - leaving < range.min) open(undefined)
    }

    const stopAll = (reason: StopReason, grace?: number): void => {
      for (const { attempt } of [...slots]) if (attempt !== undefined) stop(attempt, reason, grace)
    }

    yield* Effect.addFinalizer(() =>
      Effect.gen(function* () {
        // Not `closed` yet: an attempt whose slot is still opening is settled when that slot ends.
        range = { ...range, min: 0, max: 0 }
        stopAll("shutdown")
        yield* quiet.await
        closed = true
      }),
    )
    while (slots.size < range.min) open(undefined)

    return {
      wake,
      busy: () => busy,
      size: () => slots.size,
      max: () => range.max,
      resize,
      stop,
      stopAll,
      quiet: quiet.await,
    }
  })
