import type { CancelReason } from "../Errors.js"
import type { Resolved } from "../Policy.js"
import type { StopReason } from "../slots/Attempt.js"
import { isUnrecoverable } from "../slots/Retries.js"
import type { Timers } from "../slots/Timers.js"
import type { Dispatch } from "./Dispatch.js"
import type { Ending, Entry, Run } from "./Entry.js"
import { familyOf } from "./Family.js"
import type { Roster } from "./Roster.js"
import { cancelled, childFailed, errorOf, isCancellation, outcomeOf, type ReadItem, timedOut } from "./TaskErrors.js"

export interface Surroundings {
  readonly policy: Resolved
  readonly timers: Timers
  readonly dispatch: Dispatch
  readonly roster: Roster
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

/** Takes a task from being accepted to its one ending, which frees its key, tells its parent and answers its waiters. */
export class Lifecycle {
  readonly totals = { succeeded: 0, failed: 0, cancelled: 0 }

  constructor(private readonly around: Surroundings) {}

  accept(entry: Entry): void {
    this.around.roster.add(entry)
    if (entry.options.delay > 0) this.schedule(entry, "delayed", entry.options.delay)
    else this.enqueueIfDue(entry)
  }

  cancel(entry: Entry, reason: CancelReason): void {
    if (isOpen(entry)) this.stop(entry, cancelled(entry, reason), reason)
  }

  /** Binds a task to end as `verdict`, once its handler and its descendants have stopped. The first verdict stands. */
  stop(entry: Entry, verdict: Ending, reason: StopReason): void {
    if (!isOpen(entry)) return
    const { dispatch, timers, later, stopRun } = this.around
    const { run, more } = entry
    more.verdict = verdict
    if (entry.stage === "waiting") dispatch.keys.seize(entry)
    for (const child of more.family?.children ?? []) later(() => this.cancel(child, "parent"))
    if (run?.batch !== undefined) later(() => run.abortMember(entry, reason))
    if (run === undefined) {
      timers.cancel(more.timer)
      dispatch.withdraw(entry)
      this.conclude(entry)
    } else if (run.stuck) this.abandon(entry, verdict)
    // A batch goes on for as long as one of its tasks is wanted.
    else if (++run.unwanted === (run.batch?.length ?? 1)) later(() => entry.run === run && stopRun(run, reason))
  }

  /** The run was asked to stop, by its timeout too. What its handler waits for must not keep it. */
  stopped(run: Run): void {
    this.cancelAwaited(run.entry)
    if (run.loan === undefined) return
    this.around.dispatch.abandonReturn(run)
    this.around.dispatch.keys.seize(run.entry)
  }

  /** The handler ignores the request to stop. Callers who have nothing more to hope for are answered. */
  stuck(run: Run, isLast: (entry: Entry) => boolean): void {
    for (const entry of run.batch ?? [run.entry]) {
      if (entry.details?.verdict !== undefined) this.abandon(entry, entry.details.verdict)
      else if (isLast(entry)) this.stop(entry, timedOut(entry), "timeout")
    }
  }

  /** The handler has really stopped. */
  settle(run: Run, exit: Ending): void {
    const { dispatch, readItem } = this.around
    dispatch.ended(run)
    if (run.batch === undefined) this.attemptEnded(run.entry, outcomeOf(run, exit, run.entry, 0, readItem))
    else
      for (const [at, entry] of run.batch.entries()) this.attemptEnded(entry, outcomeOf(run, exit, entry, at, readItem))
  }

  private attemptEnded(entry: Entry, outcome: Ending): void {
    const { dispatch, hasFinish } = this.around
    const { details } = entry
    entry.run = undefined
    if (entry.outcome !== undefined) dispatch.keys.release(entry)
    else if (details?.verdict !== undefined) this.conclude(entry)
    else if (outcome._tag === "Failure") this.retry(entry, outcome)
    else if (details?.family === undefined && !hasFinish) this.finish(entry, outcome)
    else {
      familyOf(entry).success = outcome
      this.cancelAwaited(entry)
      this.conclude(entry)
    }
  }

  private retry(entry: Entry, failure: Ending): void {
    const error = errorOf(failure)
    entry.stage = "backoff"
    entry.more.failures++
    this.cancelAwaited(entry)
    const decide = (delay: number | undefined): void => {
      if (!isOpen(entry)) return
      if (delay === undefined) this.stop(entry, failure, "parent")
      else if (delay > 0) this.schedule(entry, "backoff", delay)
      else this.around.dispatch.enqueue(entry)
    }
    if (isUnrecoverable(error)) decide(undefined)
    else this.around.retryDelay(entry, error, decide)
  }

  /** Asked again when the wait for `at` is over, since the wall clock may have been set back. */
  private enqueueIfDue(entry: Entry): void {
    const { at } = entry.options
    const left = at === null || entry.attempt > 0 ? 0 : at - this.around.now()
    if (left > 0) this.schedule(entry, "delayed", left)
    else this.around.dispatch.enqueue(entry)
  }

  private schedule(entry: Entry, stage: "delayed" | "backoff", delay: number): void {
    const { timers, later, onScheduled } = this.around
    entry.stage = stage
    entry.more.timer = timers.after(delay, () => later(() => this.enqueueIfDue(entry)))
    onScheduled(entry)
  }

  private cancelAwaited(entry: Entry): void {
    for (const child of entry.details?.family?.children ?? []) {
      if (familyOf(child).awaited) this.around.later(() => this.cancel(child, "parent"))
    }
  }

  /** No handler runs for `entry`, and it has a verdict or a success. It ends as soon as its children have. */
  private conclude(entry: Entry): void {
    const { dispatch, hasFinish } = this.around
    const { verdict, family } = entry.more
    if (family !== undefined && family.children.size > 0) {
      entry.stage = verdict === undefined ? "waiting" : "stopping"
      if (verdict === undefined) dispatch.keys.release(entry)
    } else if (verdict === undefined && hasFinish && family?.finishing === false) {
      family.finishing = true
      // Its first try has the number of the attempt that succeeded.
      entry.attempt--
      entry.more.failures = 0
      dispatch.enqueue(entry)
    } else this.finish(entry, (verdict ?? family?.success) as Ending)
  }

  /** Ends a task whose handler is stuck. Its slot and its key stay held until the handler stops. */
  private abandon(entry: Entry, verdict: Ending): void {
    if (entry.outcome === undefined && !entry.details?.family?.children.size) this.finish(entry, verdict)
  }

  private finish(entry: Entry, outcome: Ending): void {
    const { dispatch, roster, later } = this.around
    const { waiter, details } = entry
    entry.stage = "finished"
    entry.outcome = outcome
    entry.resolve?.(outcome._tag === "Success" ? outcome.value : Promise.reject(errorOf(outcome)))
    entry.waiter = entry.resolve = undefined
    roster.remove(entry)
    if (outcome._tag === "Success") this.totals.succeeded++
    else this.totals[isCancellation(outcome) ? "cancelled" : "failed"]++
    if (details === undefined) {
      waiter?.(outcome)
      return
    }
    if (entry.run === undefined) dispatch.keys.release(entry)
    const parent = details.family?.parent
    if (parent !== undefined) later(() => this.childEnded(parent, entry, outcome))
    const { waiters } = details
    details.waiters = details.onStart = undefined
    waiter?.(outcome)
    for (const other of waiters ?? []) other(outcome)
  }

  private childEnded(parent: Entry, child: Entry, outcome: Ending): void {
    const { children } = familyOf(parent)
    children.delete(child)
    const fatal = outcome._tag === "Failure" && !familyOf(child).awaited && this.around.policy.onChildFailure === "fail"
    const { verdict } = parent.more
    if (fatal && isOpen(parent)) this.stop(parent, childFailed(parent, child, outcome), "child-failed")
    else if (parent.run?.stuck && verdict !== undefined) this.abandon(parent, verdict)
    else if (children.size === 0 && (parent.stage === "waiting" || parent.stage === "stopping")) this.conclude(parent)
  }
}

/** Unfinished, and not yet bound to fail or be cancelled. */
export const isOpen = (entry: Entry): boolean => entry.outcome === undefined && entry.details?.verdict === undefined
