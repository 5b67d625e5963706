import * as Exit from "effect/Exit"
import { snoozeDelay } from "../../attempts/NextAttempt.js"
import { judge, type ReadItem } from "../../attempts/Verdict.js"
import type { CancelReason } from "../../Errors.js"
import type { Resolved } from "../../Policy.js"
import type { StopReason } from "../../slots/Attempt.js"
import type { Timers } from "../../slots/Timers.js"
import type { TaskQueue } from "../queueing/TaskQueue.js"
import { type Entry, nodeOf, type Run, type TaskExit } from "../tasks/Entry.js"
import { cancelled, childFailed, errorOf, exitOf, isCancellation } from "../tasks/TaskErrors.js"
import type { TaskIndex } from "../tasks/TaskIndex.js"

export interface Dependencies {
  readonly policy: Resolved
  readonly timers: Timers
  readonly queue: TaskQueue
  readonly unfinished: TaskIndex
  readonly hasFinish: boolean
  readonly readItem: ReadItem
  /** Epoch milliseconds. */
  readonly now: () => number
  /** Runs `step` when the present change is complete. Trees of any depth are walked this way, with no recursion. */
  readonly later: (step: () => void) => void
  readonly stopRun: (run: Run, reason: StopReason) => void
  /** Answers, now or later, with the wait before the next attempt, or `undefined` for none. */
  readonly retryDelay: (entry: Entry, error: unknown, answer: (delay: number | undefined) => void) => void
  /** Called for a task that has just been given a time to wait for. */
  readonly onScheduled: (entry: Entry) => void
}

/** Takes a task from being accepted to its end, which frees its key, tells its parent and answers its waiters. */
export class TaskLifecycle {
  readonly totals = { succeeded: 0, failed: 0, cancelled: 0 }

  constructor(private readonly deps: Dependencies) {}

  accept(entry: Entry): void {
    this.deps.unfinished.add(entry)
    const expires = entry.options.expires ?? this.deps.policy.expires
    if (expires !== undefined && expires < Infinity) this.expireAfter(entry, expires)
    if (entry.options.delay > 0) this.schedule(entry, "delayed", entry.options.delay)
    else this.enqueueIfDue(entry)
  }

  cancel(entry: Entry, reason: CancelReason): void {
    if (isOpen(entry)) this.stop(entry, cancelled(entry, reason), reason)
  }

  /** Makes a task end as `forcedExit`, once its handler and its descendants have stopped. Only the first call counts. */
  stop(entry: Entry, forcedExit: TaskExit, reason: StopReason): void {
    if (!isOpen(entry)) return
    const { queue, timers, later, stopRun } = this.deps
    const { run, more } = entry
    more.forcedExit = forcedExit
    if (entry.stage === "waiting") queue.keys.seize(entry)
    for (const child of more.node?.children ?? []) later(() => this.cancel(child, "parent"))
    if (run?.batch !== undefined) later(() => run.abortMember(entry, reason))
    if (run === undefined) {
      timers.cancel(more.timer)
      queue.withdraw(entry)
      this.conclude(entry)
    } else if (run.stuck) this.abandon(entry, forcedExit)
    // A batch goes on for as long as one of its tasks is wanted.
    else if (++run.unwanted === (run.batch?.length ?? 1)) later(() => entry.run === run && stopRun(run, reason))
  }

  /** The run was asked to stop or has timed out. Cancels the tasks that its handler waits for, so that it can stop. */
  stopped(run: Run): void {
    this.cancelAwaited(run.entry)
    if (run.loan === undefined) return
    this.deps.queue.abandonReturn(run)
    this.deps.queue.keys.seize(run.entry)
  }

  /** The handler ignores the request to stop. Tasks that will get no further attempt end now. */
  stuck(run: Run, isLast: (entry: Entry) => boolean): void {
    for (const entry of run.batch ?? [run.entry]) {
      if (entry.details?.forcedExit !== undefined) this.abandon(entry, entry.details.forcedExit)
      else if (isLast(entry)) this.stop(entry, exitOf(entry, judge(this.deps.policy, "timeout", Exit.void)), "timeout")
    }
  }

  /** The handler has really stopped. */
  settle(run: Run, exit: TaskExit): void {
    const { queue, policy, readItem } = this.deps
    const { entry, batch, stopped } = run
    queue.ended(run)
    if (batch === undefined) this.attemptEnded(entry, exitOf(entry, judge(policy, stopped, exit)))
    batch?.forEach((member, index) => {
      this.attemptEnded(member, exitOf(member, judge(policy, stopped, exit, { index, size: batch.length, readItem })))
    })
  }

  private attemptEnded(entry: Entry, outcome: TaskExit): void {
    const { queue, hasFinish } = this.deps
    const { details } = entry
    entry.run = undefined
    if (entry.outcome !== undefined) queue.keys.release(entry)
    else if (details?.forcedExit !== undefined) this.conclude(entry)
    else if (outcome._tag === "Failure") this.retry(entry, outcome)
    else if (details?.node === undefined && !hasFinish) this.finish(entry, outcome)
    else {
      nodeOf(entry).success = outcome
      this.cancelAwaited(entry)
      this.conclude(entry)
    }
  }

  private retry(entry: Entry, failure: TaskExit): void {
    const error = errorOf(failure)
    entry.stage = "backoff"
    this.cancelAwaited(entry)
    const snooze = snoozeDelay(error)
    if (snooze !== undefined) {
      entry.attempt--
      this.schedule(entry, "backoff", snooze)
      return
    }
    entry.more.failures++
    const decide = (delay: number | undefined): void => {
      if (!isOpen(entry)) return
      if (delay === undefined) this.stop(entry, failure, "parent")
      else if (delay > 0) this.schedule(entry, "backoff", delay)
      else this.deps.queue.enqueue(entry)
    }
    this.deps.retryDelay(entry, error, decide)
  }

  private expireAfter(entry: Entry, expires: number): void {
    const { timers, later, now } = this.deps
    const { at, delay } = entry.options
    const dueIn = at === null ? delay : Math.max(0, at - now())
    entry.more.expiry = timers.after(dueIn + expires, () => later(() => entry.started || this.cancel(entry, "expired")))
  }

  /** Asked again when the wait for `at` is over, since the wall clock may have been set back. */
  private enqueueIfDue(entry: Entry): void {
    const { at } = entry.options
    const left = at === null || entry.attempt > 0 ? 0 : at - this.deps.now()
    if (left > 0) this.schedule(entry, "delayed", left)
    else this.deps.queue.enqueue(entry)
  }

  private schedule(entry: Entry, stage: "delayed" | "backoff", delay: number): void {
    const { timers, later, onScheduled } = this.deps
    entry.stage = stage
    entry.more.timer = timers.after(delay, () => later(() => this.enqueueIfDue(entry)))
    onScheduled(entry)
  }

  private cancelAwaited(entry: Entry): void {
    for (const child of entry.details?.node?.children ?? []) {
      if (nodeOf(child).awaited) this.deps.later(() => this.cancel(child, "parent"))
    }
  }

  /** No handler runs for `entry`, and it has succeeded or has a `forcedExit`. It ends as soon as its children have. */
  private conclude(entry: Entry): void {
    const { queue, hasFinish } = this.deps
    const { forcedExit, node } = entry.more
    if (node !== undefined && node.children.size > 0) {
      entry.stage = forcedExit === undefined ? "waiting" : "stopping"
      if (forcedExit === undefined) queue.keys.release(entry)
    } else if (forcedExit === undefined && hasFinish && node?.finishing === false) {
      node.finishing = true
      // Its first try has the number of the attempt that succeeded.
      entry.attempt--
      entry.more.failures = 0
      queue.enqueue(entry)
    } else this.finish(entry, (forcedExit ?? node?.success) as TaskExit)
  }

  /** Ends a task whose handler is stuck. Its slot and its key stay held until the handler stops. */
  private abandon(entry: Entry, forcedExit: TaskExit): void {
    if (entry.outcome === undefined && !entry.details?.node?.children.size) this.finish(entry, forcedExit)
  }

  private finish(entry: Entry, outcome: TaskExit): void {
    const { queue, unfinished, later } = this.deps
    const { waiter, details } = entry
    entry.stage = "finished"
    entry.outcome = outcome
    entry.resolve?.(outcome._tag === "Success" ? outcome.value : Promise.reject(errorOf(outcome)))
    entry.waiter = entry.resolve = undefined
    unfinished.remove(entry)
    if (outcome._tag === "Success") this.totals.succeeded++
    else this.totals[isCancellation(outcome) ? "cancelled" : "failed"]++
    if (details === undefined) {
      waiter?.(outcome)
      return
    }
    if (entry.run === undefined) queue.keys.release(entry)
    this.deps.timers.cancel(details.expiry)
    const parent = details.node?.parent
    if (parent !== undefined) later(() => this.childEnded(parent, entry, outcome))
    const { waiters } = details
    details.waiters = details.onStart = undefined
    waiter?.(outcome)
    for (const other of waiters ?? []) other(outcome)
  }

  private childEnded(parent: Entry, child: Entry, outcome: TaskExit): void {
    const { children } = nodeOf(parent)
    children.delete(child)
    const fatal = outcome._tag === "Failure" && !nodeOf(child).awaited && this.deps.policy.onChildFailure === "fail"
    const { forcedExit } = parent.more
    if (fatal && isOpen(parent)) this.stop(parent, childFailed(parent, child, outcome), "child-failed")
    else if (parent.run?.stuck && forcedExit !== undefined) this.abandon(parent, forcedExit)
    else if (children.size === 0 && (parent.stage === "waiting" || parent.stage === "stopping")) this.conclude(parent)
  }
}

/** Unfinished, and not yet bound to fail or be cancelled. */
export const isOpen = (entry: Entry): boolean => entry.outcome === undefined && entry.details?.forcedExit === undefined
