import type * as Exit from "effect/Exit"
import type { ResolvedJobOptions } from "../../Policy.js"
import type { Snapshot } from "../../slots/AsyncContext.js"
import { Attempt, type StopReason } from "../../slots/Attempt.js"
import type { Timer } from "../../slots/Timers.js"
import { TreeNode } from "./TreeNode.js"

/** How a task ended. */
export type TaskExit = Exit.Exit<unknown, unknown>

/** Told once how a task ended. It may call back into the pool, and must not throw. */
export type Waiter = (outcome: TaskExit) => void

/** The stages of a stored job, with the same meaning. `new` is a task that the pool has not accepted yet. */
export type Stage =
  "new" | "delayed" | "blocked" | "throttled" | "ready" | "running" | "backoff" | "waiting" | "stopping" | "finished"

/** Fields that few tasks need. They are kept out of `Entry`, because garbage collection of a long queue is its main cost. */
export class Details {
  timer: Timer | undefined = undefined
  /** Cancels it unless it has started by then. */
  expiry: Timer | undefined = undefined
  holdsKey = false
  /** It takes its key when fewer tasks than this hold it. */
  perKey = 1
  heapIndex = -1
  /** When it became ready; kept for batches only. */
  readyAt = 0
  /** Set once it is cancelled or has failed for good. It then ends this way, whatever its handler answers. */
  forcedExit: TaskExit | undefined = undefined
  node: TreeNode<Entry> | undefined = undefined
  /** Failed attempts at its present step: the handler, or the finishing step. */
  failures = 0
  /** Callers who were answered with this task in place of a new one, and still want it. */
  sharers = 0
  waiters: Set<Waiter> | undefined = undefined
  onStart: Set<() => void> | undefined = undefined
  /** While it waits for room in the pool: told what it was accepted as, or why it was refused. */
  onAdmit: ((answer: Entry | Error) => void) | undefined = undefined
}

/** One task in a pool. */
export class Entry {
  id = 0
  stage: Stage = "new"
  /** Attempts so far, the running one included. */
  attempt = 0
  /** Whether a handler was ever called for it. */
  started = false
  outcome: TaskExit | undefined = undefined
  waiter: Waiter | undefined = undefined
  /** Resolves its adder's promise. A `waiter` would keep that promise's `reject`, and a closure, for each queued task. */
  resolve: ((answer: unknown) => void) | undefined = undefined
  run: Run | undefined = undefined
  /** Its neighbours in the `TaskList` that holds it. */
  ahead: Entry | undefined = undefined
  behind: Entry | undefined = undefined
  /** Its neighbours among all unfinished tasks. */
  older: Entry | undefined = undefined
  newer: Entry | undefined = undefined
  details: Details | undefined = undefined

  constructor(
    readonly input: unknown,
    readonly key: string | null,
    readonly options: ResolvedJobOptions,
    /** The async context of the call that added it. */
    readonly snapshot: Snapshot,
  ) {}

  get more(): Details {
    this.details ??= new Details()
    return this.details
  }

  get heapIndex(): number {
    return this.details?.heapIndex ?? -1
  }

  set heapIndex(index: number) {
    this.more.heapIndex = index
  }

  /** Calls `waiter` when the task has ended, at once if it already has. */
  watch(waiter: Waiter): void {
    if (this.outcome !== undefined) waiter(this.outcome)
    else if (this.waiter === undefined) this.waiter = waiter
    else {
      this.more.waiters ??= new Set()
      this.more.waiters.add(waiter)
    }
  }

  unwatch(waiter: Waiter): void {
    if (this.waiter === waiter) this.waiter = undefined
    else this.details?.waiters?.delete(waiter)
  }
}

/** One attempt at one task, or at a batch of them. */
export class Run extends Attempt {
  launched = false
  /** Its tasks that have been asked to stop. */
  unwanted = 0
  /** Set while the handler waits for other tasks of its pool, and has lent them its slot and key. */
  loan: Loan | undefined = undefined
  private members: Map<Entry, Attempt> | undefined = undefined

  constructor(
    readonly events: { readonly onStop: (run: Run) => void },
    readonly entry: Entry,
    /** All its tasks, `entry` being the first. */
    readonly batch: ReadonlyArray<Entry> | undefined,
  ) {
    super()
  }

  override abort(reason: StopReason): void {
    super.abort(reason)
    for (const entry of this.members?.keys() ?? []) this.abortMember(entry, reason)
    this.events.onStop(this)
  }

  /** One task's share of a batch, whose signal also aborts when that task alone is stopped. */
  member(entry: Entry): Attempt {
    this.members ??= new Map()
    const member =
      this.members.get(entry) ?? Object.assign(new Attempt(), { stopped: this.stopped, snapshot: entry.snapshot })
    this.members.set(entry, member)
    return member
  }

  abortMember(entry: Entry, reason: StopReason): void {
    if (this.member(entry).stopped === undefined) this.member(entry).abort(reason)
  }
}

export interface Loan {
  /** Waits in progress. */
  waits: number
  /** Set once they are all over: lets the handler go on. */
  resume: (() => void) | undefined
}

/** The node of `entry`, which becomes the root of a tree if it is in none. */
export const nodeOf = (entry: Entry): TreeNode<Entry> => {
  const { more, options } = entry
  if (more.node === undefined) {
    more.node = new TreeNode<Entry>(undefined, false)
    if (options.unique !== null) more.node.uniques.set(options.unique, entry)
  }
  return more.node
}

/** Whether `entry` cannot end before `descendant` has. */
export const isAbove = (entry: Entry, descendant: Entry): boolean => {
  for (let at: Entry | undefined = descendant; at !== undefined; at = at.details?.node?.parent) {
    if (at === entry) return true
  }
  return false
}
