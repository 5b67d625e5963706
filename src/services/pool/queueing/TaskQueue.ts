import type { Resolved } from "../../Policy.js"
import type { Timer, Timers } from "../../slots/Timers.js"
import { type Entry, Run } from "../tasks/Entry.js"
import { KeyQueues } from "./KeyQueues.js"
import { KeyRates, Window } from "./Rates.js"
import { ReadyQueue } from "./TaskList.js"

export interface QueueEvents {
  /** `next` may have something new. */
  readonly wake: () => void
  readonly onStop: (run: Run) => void
  /** `lent` has changed. */
  readonly onLoan: () => void
}

/**
 * Decides which task starts when. A task is ready once it has its key and a permit from its key's rate. `next` then
 * applies the concurrency, the limit, the rate and the batch.
 */
export class TaskQueue {
  /** Runs that count against the concurrency, and their tasks. */
  active = 0
  running = 0
  /** Runs that wait for other tasks, and count against nothing. */
  lent = 0
  /** Start batches without waiting for them to fill. */
  flushing = false
  readonly keys: KeyQueues
  private readonly ready = new ReadyQueue()
  private readonly rate: Window | undefined
  private readonly keyRates: KeyRates | undefined
  private readonly limit: number
  /** Lent runs that have their key back and need a slot. */
  private readonly returning = new Set<Run>()
  private wakeTimer: Timer | undefined = undefined

  constructor(
    private readonly policy: Resolved,
    public concurrency: number,
    private readonly timers: Timers,
    readonly events: QueueEvents,
  ) {
    this.limit = policy.limit ?? Infinity
    this.rate = policy.rate === null ? undefined : new Window(policy.rate)
    this.keys = new KeyQueues((entry) => (entry.run === undefined ? this.throttle(entry) : this.queueReturn(entry.run)))
    this.keyRates =
      policy.keyRate === null ? undefined : new KeyRates(policy.keyRate, timers, (entry) => this.makeReady(entry))
  }

  /** Queues a task that is due. */
  enqueue(entry: Entry): void {
    if (entry.key === null || this.keys.take(entry)) this.throttle(entry)
    else entry.stage = "blocked"
  }

  /** Takes a task out of whichever queue holds it. It keeps its key. */
  withdraw(entry: Entry): void {
    if (entry.stage === "blocked") this.keys.dequeue(entry)
    else if (entry.stage === "throttled") this.keyRates?.dequeue(entry)
    else if (entry.stage === "ready") {
      this.ready.remove(entry)
      this.keyRates?.settle(entry, undefined)
      if (this.ready.size === 0) this.timers.cancel(this.wakeTimer)
    }
  }

  next(): Run | undefined {
    if (this.ready.size === 0 || !this.hasSlot() || this.returning.size > 0) return undefined
    const { batch } = this.policy
    const count = this.rate === undefined && batch === null ? 1 : this.allowance()
    if (count === 0) return undefined
    const entries = batch === null ? undefined : Array.from({ length: count }, () => this.ready.pop())
    const run = new Run(this.events, entries?.[0] ?? this.ready.pop(), entries)
    if (entries === undefined) begin(run.entry, run)
    else for (const entry of entries) begin(entry, run)
    if (this.rate !== undefined) this.rate.reserved += count
    this.active++
    this.running += count
    return run
  }

  /** Starts the windows of a run's permits, or hands them back if it never started. */
  settlePermits(run: Run, started: boolean): void {
    if (this.rate === undefined && this.keyRates === undefined) return
    const startedAt = started ? this.timers.now() : undefined
    for (const entry of run.batch ?? [run.entry]) {
      this.rate?.settle(startedAt)
      this.keyRates?.settle(entry, startedAt)
    }
    this.events.wake()
  }

  /** The run's handler has really stopped. */
  ended(run: Run): void {
    if (!run.launched) this.settlePermits(run, false)
    if (run.loan === undefined) {
      this.active--
      this.running -= run.batch?.length ?? 1
    } else {
      this.abandonReturn(run)
      run.loan = undefined
      this.lent--
      this.events.onLoan()
    }
    if (this.returning.size > 0) this.resumeReturning()
  }

  /** The run's handler begins to wait for another task, which may need its slot or its key. */
  lend(run: Run): void {
    if (run.loan === undefined) {
      run.loan = { waits: 0, resume: undefined }
      this.active--
      this.running--
      this.lent++
      this.events.onLoan()
    }
    run.loan.waits++
    this.abandonReturn(run)
    if (run.stopped === undefined) this.keys.release(run.entry)
    this.resumeReturning()
    this.events.wake()
  }

  /**
   * One wait is over. After the last, `resume` is called when the run has its key and a slot again. Before that it is
   * called at once, since the other waits may need the slot; so too when the run was stopped, which must not wait.
   */
  reclaim(run: Run, resume: () => void): void {
    if (run.loan === undefined || --run.loan.waits > 0 || run.stopped !== undefined) resume()
    else {
      run.loan.resume = resume
      if (this.keys.take(run.entry)) this.queueReturn(run)
    }
  }

  /** Lets a lent run go on without its slot. */
  abandonReturn(run: Run): void {
    if (run.loan?.resume === undefined) return
    const { resume } = run.loan
    run.loan.resume = undefined
    this.returning.delete(run)
    this.keys.dequeue(run.entry)
    resume()
  }

  resumeReturning(): void {
    for (const run of this.returning) {
      if (!this.hasSlot()) return
      this.abandonReturn(run)
      run.loan = undefined
      this.active++
      this.running++
      this.lent--
      this.events.onLoan()
    }
  }

  private queueReturn(run: Run): void {
    this.returning.add(run)
    this.resumeReturning()
  }

  private hasSlot(): boolean {
    return this.active < this.concurrency && this.running < this.limit
  }

  private throttle(entry: Entry): void {
    if (this.keyRates === undefined) this.makeReady(entry)
    else {
      entry.stage = "throttled"
      this.keyRates.request(entry)
    }
  }

  private makeReady(entry: Entry): void {
    entry.stage = "ready"
    if (this.policy.batch !== null) entry.more.readyAt = this.timers.now()
    this.ready.push(entry)
    this.events.wake()
  }

  /** How many tasks may start together now. If none may until some time has passed, it sets `wakeTimer`. */
  private allowance(): number {
    const { batch, rate } = this.policy
    const now = this.timers.now()
    const free = this.rate?.free(now) ?? Infinity
    if (free <= 0) return this.sleepUntil((this.rate as Window).nextFree, now)
    const full = Math.min(batch?.size ?? 1, this.limit, rate?.starts ?? Infinity)
    if (batch !== null && this.ready.size < full && !this.flushing) {
      const due = this.ready.oldest() + batch.wait
      if (due > now) return this.sleepUntil(due, now)
    }
    this.timers.cancel(this.wakeTimer)
    return Math.min(full, free, this.ready.size, this.limit - this.running)
  }

  private sleepUntil(time: number, now: number): 0 {
    if (this.wakeTimer !== undefined && this.wakeTimer.heapIndex >= 0 && Math.abs(this.wakeTimer.at - time) < 1)
      return 0
    this.timers.cancel(this.wakeTimer)
    if (time !== Infinity) this.wakeTimer = this.timers.after(time - now, this.events.wake)
    return 0
  }
}

const begin = (entry: Entry, run: Run): void => {
  entry.stage = "running"
  entry.run = run
  entry.attempt++
}
