import type * as Effect from "effect/Effect"
import type { Concurrency, JobOptions, SlotRange } from "../Policy.js"
import { resolveConcurrency } from "../Policy.js"
import type { Done } from "../slots/Launch.js"
import { backoffDelay, requestedDelay } from "../slots/Retries.js"
import type * as Slots from "../slots/Slots.js"
import type { Timer, Timers } from "../slots/Timers.js"
import type { Added } from "../store/Store.js"
import * as Durations from "../values/Durations.js"
import { Dispatch } from "./Dispatch.js"
import type { Ending, Entry, Run } from "./Entry.js"
import { Intake } from "./Intake.js"
import type { Settings } from "./PoolSettings.js"
import { Roster } from "./Roster.js"
import type { Stats } from "./Shapes.js"
import { cancelled, type ReadItem } from "./TaskErrors.js"
import { isOpen, Lifecycle } from "./TaskLifecycle.js"

export interface Parts {
  readonly settings: Settings<unknown>
  readonly timers: Timers
  readonly hasFinish: boolean
  readonly readItem: ReadItem
  readonly launch: (run: Run, resource: unknown, done: Done) => void
  /** Epoch milliseconds. */
  readonly now: () => number
  readonly warn: (message: string) => void
  /** Takes a step of the `backoff` schedule for `entry`. */
  readonly stepSchedule: ((entry: Entry, error: unknown, answer: (delay: number | undefined) => void) => void) | null
}

/**
 * A pool, as callbacks, under both the Effect and the Promise interface. Users' abort listeners run, and slots
 * are woken, only once a change is complete, so nothing sees a pool half way through one.
 */
export class Core {
  readonly intake: Intake
  /** Set right after construction, since slots and core need each other. */
  slots!: Slots.Slots<Run>
  private readonly roster: Roster
  private readonly dispatch: Dispatch
  private readonly lifecycle: Lifecycle
  private range: SlotRange
  private depth = 0
  private steps: Array<() => void> = []
  private mustWake = false
  private mustResize = false
  private stuck = 0
  private deadline: Timer | undefined = undefined
  private readonly onIdle = new Set<() => void>()

  constructor(private readonly parts: Parts) {
    const { settings, timers, hasFinish } = parts
    const { policy } = settings
    this.range = policy.concurrency
    this.roster = new Roster(policy.whenBusy !== "queue")
    this.dispatch = new Dispatch(policy, this.range.max, timers, {
      wake: () => {
        if (this.depth > 0) this.mustWake = true
        else this.slots.wake()
      },
      onStop: (run) => this.later(() => run.entry.run === run && this.lifecycle.stopped(run)),
      onLoan: () => {
        this.mustResize = true
      },
    })
    const { roster, dispatch } = this
    this.lifecycle = new Lifecycle({
      ...{ policy, timers, dispatch, roster, hasFinish, readItem: parts.readItem },
      now: parts.now,
      later: (step) => this.later(step),
      stopRun: (run, reason) => this.slots.stop(run, reason),
      retryDelay: (entry, error, answer) => this.retryDelay(entry, error, answer),
      onScheduled: (entry) => this.deadline !== undefined && this.later(() => this.dropIfLate([entry])),
    })
    const { lifecycle } = this
    this.intake = new Intake({ settings, roster, lifecycle, hasFinish, places: () => this.places })
  }

  /** Tasks that the slots can hold. */
  get places(): number {
    return this.range.max * (this.parts.settings.policy.batch?.size ?? 1)
  }

  get grace(): number {
    return this.parts.settings.policy.grace
  }

  /** A mapping's default buffer. With keys it is long, so that a run of one key does not idle the other slots. */
  get readAhead(): number {
    const { key, capacity } = this.parts.settings
    return Math.min(capacity, Math.max(this.places, key === undefined ? 0 : 1000))
  }

  /** Whether `attempt` is a run of one of this pool's tasks that may lend its slot. */
  owns(attempt: unknown): attempt is Run {
    const run = attempt as Partial<Run> | undefined
    return run?.host === this.dispatch.host && run.entry?.run === run && run.batch === undefined
  }

  slotOptions<R>(resource: Effect.Effect<unknown, unknown, R> | undefined): Slots.Options<Run, unknown, R> {
    const { timers, settings } = this.parts
    const { concurrency, timeout, grace } = settings.policy
    return {
      ...{ concurrency, timeout, grace, timers, resource },
      next: () => this.dispatch.next(),
      launch: (run, resource, done) => this.launch(run, resource, done),
      settle: (run, exit) => this.settle(run, exit),
      onStuck: (run) => {
        this.stuck++
        this.parts.warn(
          `Task ${run.entry.id} is stuck: it is still running ${Durations.format(run.grace)} after it was asked to stop (${run.stopped}). It keeps its slot and its key.`,
        )
        this.later(() => this.lifecycle.stuck(run, (entry) => entry.more.failures + 1 >= settings.attempts))
      },
    }
  }

  admit(entry: Entry, from?: Run): Entry {
    this.depth++
    try {
      return this.intake.admit(entry, from)
    } finally {
      this.end()
    }
  }

  offer(entry: Entry, onAdmit: (answer: Entry | Error) => void, from: Run | undefined): void {
    this.change(() => this.intake.offer(entry, onAdmit, from))
  }

  /** Adds a child that the handler of `run` waits for. */
  adopt(run: Run, child: Entry): Entry {
    return this.change(() => this.intake.adopt(run, run.entry, child, true))
  }

  /** Throws what `prepare` and `adopt` throw. */
  spawn(run: Run, parent: Entry, input: unknown, options: JobOptions | undefined): Added {
    const child = this.intake.prepare(input, options)
    const accepted = this.change(() => this.intake.adopt(run, parent, child, false))
    return { id: String(accepted.id), created: accepted === child }
  }

  cancel(entry: Entry): void {
    this.later(() => this.lifecycle.cancel(entry, "requested"))
  }

  /** A caller no longer wants the task. Cancels it, and says so, unless another caller shares it. */
  giveUp(entry: Entry): boolean {
    if (entry.details !== undefined && entry.details.sharers-- > 0) return false
    this.cancel(entry)
    return true
  }

  /** Calls `listener` when a handler is first called for `entry`, and never if the task ends before that. */
  watchStart(entry: Entry, listener: () => void): void {
    if (entry.started) listener()
    else if (entry.outcome === undefined) entry.more.onStart = (entry.more.onStart ?? new Set()).add(listener)
  }

  /** The handler of `run` begins to wait for other tasks. Call `reclaim` when that wait is over. */
  lend(run: Run): void {
    if (run.entry.run === run) this.change(() => this.dispatch.lend(run))
  }

  reclaim(run: Run, resume: () => void): void {
    this.change(() => this.dispatch.reclaim(run, resume))
  }

  /** Throws `InvalidOption`. */
  resize(concurrency: Concurrency): void {
    this.range = resolveConcurrency(concurrency)
    this.dispatch.concurrency = this.range.max
    this.mustResize = true
    this.change(() => this.dispatch.resumeReturning())
  }

  /** Calls `listener` when no task is unfinished, at once if none is. Answers with a way to stop waiting. */
  whenIdle(listener: () => void): () => void {
    if (this.roster.size === 0) listener()
    else this.onIdle.add(listener)
    return () => void this.onIdle.delete(listener)
  }

  /** Refuses new tasks, and after `drain` cancels what is left. A later call can only bring that forward. */
  close(drain: number): void {
    const { timers } = this.parts
    this.change(() => {
      this.intake.closed = this.dispatch.flushing = this.mustWake = true
      if (this.roster.size === 0 || timers.now() + drain >= (this.deadline?.at ?? Infinity)) return
      timers.cancel(this.deadline)
      this.deadline = timers.after(drain, () => {
        const left = this.change(() => this.drop(this.roster.all()))
        if (left > 0) this.parts.warn(`Closing the pool cancelled ${left} task(s). To wait longer, raise "drain".`)
      })
      if (drain === 0) this.drop(this.roster.all())
      else this.dropIfLate(this.roster.all())
    })
  }

  /** Takes time in proportion to the unfinished tasks. */
  stats(): Stats {
    const counts = { scheduled: 0, queued: 0, running: 0, waiting: 0 }
    for (const { stage, run } of this.roster.all()) {
      if (stage === "delayed" || stage === "backoff") counts.scheduled++
      else if (stage === "waiting" || stage === "stopping" || run?.loan !== undefined) counts.waiting++
      else counts[stage === "running" ? "running" : "queued"]++
    }
    return { ...counts, ...this.lifecycle.totals, slots: this.slots.size(), stuck: this.stuck }
  }

  private launch(run: Run, resource: unknown, done: Done): void {
    run.launched = true
    if (run.batch === undefined) announce(run.entry)
    else run.batch.forEach(announce)
    const { rate, keyRate } = this.parts.settings.policy
    if (rate === null && keyRate === null) {
      this.parts.launch(run, resource, done)
      return
    }
    // Windows run from after the handler's first steps, so that they also hold by a clock that the handler reads.
    let settled = false
    const settlePermits = (): void => {
      if (settled) return
      settled = true
      this.change(() => this.dispatch.settlePermits(run, true))
    }
    this.parts.launch(run, resource, (exit) => {
      settlePermits()
      done(exit)
    })
    settlePermits()
  }

  private settle(run: Run, exit: Ending): void {
    if (run.stuck) this.stuck--
    this.depth++
    this.lifecycle.settle(run, exit)
    // The slot that is now free looks for more work, and wakes the others if it finds some.
    this.end(false)
  }

  private retryDelay(entry: Entry, error: unknown, answer: (delay: number | undefined) => void): void {
    const { settings, stepSchedule } = this.parts
    const { failures } = entry.more
    const asked = requestedDelay(error)
    if (failures >= settings.attempts) answer(undefined)
    else if (stepSchedule === null) answer(asked ?? backoffDelay(settings.policy.backoff, failures))
    else stepSchedule(entry, error, (delay) => this.later(() => answer(delay === undefined ? delay : (asked ?? delay))))
  }

  /** Closing does not wait for a task that will not be due before the drain ends. */
  private dropIfLate(entries: ReadonlyArray<Entry>): void {
    const end = this.deadline?.at ?? Infinity
    this.drop(entries.filter(({ details }) => (details?.timer?.at ?? -1) >= end))
  }

  private drop(entries: ReadonlyArray<Entry>): number {
    const message = "The pool was closed before the task could finish."
    const open = entries.filter(isOpen)
    for (const entry of open) this.lifecycle.stop(entry, cancelled(entry, "requested", message), "shutdown")
    return open.length
  }

  private change<A>(make: () => A): A {
    this.depth++
    try {
      return make()
    } finally {
      this.end()
    }
  }

  private later(step: () => void): void {
    this.steps.push(step)
    this.depth++
    this.end()
  }

  private end(wake = true): void {
    if (this.depth === 1) {
      do {
        while (this.steps.length > 0) {
          const { steps } = this
          this.steps = []
          for (const step of steps) step()
        }
      } while (this.intake.letOneIn())
    }
    if (--this.depth > 0) return
    if (this.roster.size === 0 && this.onIdle.size > 0) {
      for (const listener of this.onIdle) listener()
      this.onIdle.clear()
    }
    const { mustResize, mustWake } = this
    this.mustResize = this.mustWake = false
    // A handler that has lent its slot still sits in it, so another stands in.
    if (mustResize) this.slots.resize({ ...this.range, max: this.range.max + this.dispatch.lent })
    else if (mustWake && wake) this.slots.wake()
  }
}

const announce = (entry: Entry): void => {
  entry.started = true
  if (entry.details?.onStart === undefined) return
  for (const listener of entry.details.onStart) listener()
  entry.details.onStart = undefined
}
